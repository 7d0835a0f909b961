//! The fields of a rate that bear on a bill, and that the agent does not have.

use serde_json::Value;

use super::Rate;
use ducagrid_model::wording::{figure, quote, tame};

/// Those that are read, or that go with another field.
#[rustfmt::skip]
const READ: &[&str] = &[
    "energyratestructure", "energyweekdayschedule", "energyweekendschedule",
    "demandratestructure", "demandweekdayschedule", "demandweekendschedule", "demandrateunit", "demandunits",
    "flatdemandstructure", "flatdemandmonths", "flatdemandunit", "demandwindow",
    "lookbackpercent", "lookbackrange", "lookbackmonths",
    "fixedchargeunits", "minchargeunits", "coincidentrateunit", "coincidentrateschedule",
];

/// Those that only say what the rate is, and who may have it.
#[rustfmt::skip]
const DESCRIPTIVE: &[&str] = &[
    "label", "uri", "name", "utility", "utility_info", "eiaid", "country", "sector", "servicetype", "description",
    "source", "sourceparent", "revisions", "approved", "is_default", "startdate", "enddate", "latest_update",
    "supersedes", "supercedes", "basicinformationcomments", "energycomments", "demandcomments", "phasewiring",
    "voltagecategory", "voltageminimum", "voltagemaximum", "peakkwcapacitymin", "peakkwcapacitymax",
    "peakkwcapacityhistory", "peakkwhusagemin", "peakkwhusagemax", "peakkwhusagehistory",
];

/// Each with its name and what it is. A field that nobody knows is among them.
pub(super) fn of(rate: &Rate) -> impl Iterator<Item = String> {
    let is_left = |name: &str| !READ.contains(&name) && !DESCRIPTIVE.contains(&name);
    let left = rate.iter().filter(move |(name, value)| is_left(name) && !is_blank(value));
    left.map(|(name, value)| format!("{}: {}", tame(name), describe(rate, name, value)))
}

fn is_blank(value: &Value) -> bool {
    match value {
        Value::Null => true,
        Value::Bool(flag) => !flag,
        Value::Number(number) => number.as_f64() == Some(0.0),
        Value::String(text) => text.is_empty(),
        Value::Array(items) => items.iter().all(is_blank),
        Value::Object(fields) => fields.values().all(is_blank),
    }
}

fn describe(rate: &Rate, name: &str, value: &Value) -> String {
    let shown = value.as_f64().map_or_else(|| quote(value.as_str().unwrap_or(&value.to_string())), figure);
    let unit = |name: &str| tame(rate.get(name).and_then(Value::as_str).unwrap_or("$/month"));
    match name {
        "fixedmonthlycharge" => format!("a fixed charge of {shown} a month"),
        "fixedchargefirstmeter" => format!("a fixed charge of {shown} {}", unit("fixedchargeunits")),
        "fixedchargeeaaddl" => format!("a fixed charge of {shown} {} for each further meter", unit("fixedchargeunits")),
        "minmonthlycharge" => format!("a least bill of {shown} a month"),
        "annualmincharge" => format!("a least bill of {shown} a year"),
        "mincharge" => format!("a least bill of {shown} {}", unit("minchargeunits")),
        "usenetmetering" => "net metering. To come near it, give the import_price as the export_price too".into(),
        "dgrules" => format!("the rule for a site's own generation, {shown}. Exports earn only the export_price"),
        "demandratchetpercentage" => {
            "a ratchet that does not say how far it looks back. Add it to its charge as 'ratchet', from the rate's text".into()
        }
        "coincidentratestructure" => "a charge on the import at the time of the utility's own peak".into(),
        "demandreactivepowercharge" => format!("a charge of {shown} for reactive power"),
        "fueladjustmentsmonthly" => "fuel adjustments by month. Add them to the import_price if they still hold".into(),
        "energyattrs" | "demandattrs" | "fixedattrs" => "further terms in free text, such as discounts".into(),
        _ => format!("a field that is not known, with the value {shown}"),
    }
}
