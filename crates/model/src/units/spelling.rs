//! Units as files write them: by themselves, or within a column's name.

use unicode_normalization::UnicodeNormalization;

use super::{Measure, Unit};

const LONGEST_UNIT: usize = 40;
const PREFIXES: [(&str, f64); 4] = [("", 1.0), ("k", 1e3), ("M", 1e6), ("G", 1e9)];
const MASSES: [(&str, f64); 5] =
    [("g", 1e-3), ("kg", 1.0), ("t", 1e3), ("lb", 0.453_592_37), ("lbs", 0.453_592_37)];
const CENTS: &str = "c ct cts cent cents eurocent p pence gbp_p øre öre ore rp rappen ¢ c€ €ct snt gr";
const MONEY: &str =
    "eur euro usd gbp chf sek nok dkk pln czk huf ron aud nzd cad jpy inr brl zar kr zł kč price cost preis";
/// Units that are worth showing, and worth a warning where a power is wanted.
const FOREIGN: &str = "% V VA kVA MVA VAh kVAh var kvar Mvar varh kvarh Mvarh kWp m/s km/h m³ hPa Hz mW mWh";
const HOURS: &str = "h hs hr hrs hour hours stunde stunden";
/// A number after one of these is no rating.
const NUMBERED: &str = "phase meter channel tariff tarif register zähler inverter string circuit line";
/// The words that stand for a slash.
const PER: [&str; 5] = ["per", "pro", "par", "por", "pr"];

fn listed(list: &'static str, word: &str) -> Option<&'static str> {
    list.split(' ').find(|known| known.to_lowercase() == word.to_lowercase())
}

/// W, Wh, and their multiples, in any letter case.
fn electrical(word: &str) -> Option<Unit> {
    if ["mW", "mWh"].contains(&word) {
        return None;
    }
    let small = word.to_lowercase().replace("kilo", "k").replace("mega", "m");
    let small = small.replace("watts", "w").replace("watt", "w").replace(['-', '·', '⋅', '*', '.'], "");
    let (prefix, suffix) = small.split_once('w')?;
    let (prefix, size) = PREFIXES.into_iter().find(|(known, _)| known.eq_ignore_ascii_case(prefix))?;
    let measure = match suffix {
        "" => Measure::Power(size),
        _ => listed(HOURS, suffix).map(|_| Measure::Energy(size))?,
    };
    Some(Unit { text: format!("{prefix}W{}", if suffix.is_empty() { "" } else { "h" }), measure })
}

/// What is counted per `per` Wh: a mass such as `gCO2eq`, or money.
fn per_energy(word: &str, per: f64) -> Option<Measure> {
    let small = word.to_lowercase();
    let mass = small.split("co2").next().unwrap_or_default();
    if let Some((_, kilograms)) = MASSES.into_iter().find(|(name, _)| *name == mass) {
        return Some(Measure::Intensity { kilograms, per });
    }
    let is_in_cents = listed(CENTS, word).is_some() || word == "GBp";
    let is_code = word.len() == 3 && word.bytes().all(|byte| byte.is_ascii_uppercase());
    let is_money = is_code || listed(MONEY, word).is_some() || word.contains(['$', '€', '£', '¥']);
    (is_in_cents || is_money || word.is_empty()).then_some(Measure::Price { per, is_in_cents })
}

impl Unit {
    /// A text that is a unit and nothing else, such as `[kWh]` or `EUR / MWh`.
    pub fn parse(text: &str) -> Option<Self> {
        // In `M (W)`, what stands before the bracket is a name.
        let has_name = text.trim_start_matches(['(', '[']).contains(['(', '[']);
        if text.len() > LONGEST_UNIT || text.contains(char::is_control) || has_name {
            return None;
        }
        let text: String = text.nfkc().collect();
        let words = text.split([' ', '_', '(', ')', '[', ']']);
        let text: String =
            words.map(|word| if PER.contains(&&*word.to_lowercase()) { "/" } else { word }).collect();
        let Some((above, below)) = text.split_once('/') else { return Self::simple(&text) };
        let foreign = |above: &str| Self {
            text: format!("{above}/{}", below.replace("m2", "m²")),
            measure: Measure::Foreign,
        };
        match (electrical(above), electrical(below)) {
            (None, Some(Self { text, measure: Measure::Energy(per) })) => {
                Some(Self { text: format!("{above}/{text}"), measure: per_energy(above, per)? })
            }
            (Some(energy), None) if energy.is_energy() && below == "h" => {
                electrical(energy.text.trim_end_matches('h'))
            }
            (Some(energy), None) if energy.is_energy() && names_an_interval(below) => Some(energy),
            (Some(unit), _) => Some(foreign(&unit.text)),
            (None, _) => Self::simple(&text),
        }
    }

    fn simple(word: &str) -> Option<Self> {
        let unit = |text: &str, measure| Some(Self { text: text.into(), measure });
        match word.to_lowercase().as_str() {
            "°c" | "oc" | "degc" | "celsius" => unit("°C", Measure::Celsius),
            "°f" | "degf" | "fahrenheit" => unit("°F", Measure::Fahrenheit),
            _ if ["mW", "mWh"].contains(&word) => unit(word, Measure::Foreign),
            _ => electrical(word)
                .or_else(|| unit(listed(FOREIGN, &word.replace("m3", "m³"))?, Measure::Foreign)),
        }
    }

    /// The unit in a name such as `Load (W)`, `price_eur_per_mwh` or `Active energy Wh (A)`.
    pub fn within(name: &str) -> Option<Self> {
        let name = &name[..name.floor_char_boundary(300)];
        let bracketed = name.split(['(', '[']).skip(1).filter_map(|rest| rest.split([')', ']']).next());
        let mut bracketed: Vec<_> =
            bracketed.filter_map(|text| Self::parse(text).or_else(|| Self::among_words(text))).collect();
        let best = bracketed.iter().position(|unit| unit.measure != Measure::Foreign).unwrap_or(0);
        (!bracketed.is_empty()).then(|| bracketed.swap_remove(best)).or_else(|| Self::among_words(name))
    }

    /// The unit that a header's cell is, or else has within it.
    pub fn in_cell(cell: &str) -> Option<Self> {
        Self::parse(cell).or_else(|| Self::within(cell))
    }

    fn among_words(name: &str) -> Option<Self> {
        let words = words(name);
        let word = |at: Option<usize>| at.and_then(|at| words.get(at)).map_or("", String::as_str);
        let is_slash = |word: &str| word == "/" || PER.contains(&&*word.to_lowercase());
        (0..words.len()).rev().find_map(|at| {
            let (current, before, after) = (&words[at], word(at.checked_sub(1)), word(Some(at + 1)));
            if current.starts_with('°') {
                return Self::simple(current);
            }
            let unit = electrical(current)
                .filter(|unit| unit.text == *current || current.len() > 2 || ["", "m2"].contains(&after))?;
            let two_before = word(at.checked_sub(2));
            // In `PV 10 kW` the unit is that of a rating. `Phase 2 kW` and `Import 1 kWh` have none.
            let is_index = listed(NUMBERED, two_before).is_some()
                || (unit.is_energy() && before.len() == 1 && !two_before.is_empty());
            let is_rating = before.parse::<f64>().is_ok() && !is_index;
            if is_slash(after) {
                Self::parse(&format!("{current}/{}", word(Some(at + 2))))
            } else if ["m2", "kwp"].contains(&&*after.to_lowercase()) {
                Self::parse(&format!("{current}/{after}"))
            } else if is_slash(before) {
                let is_plain = before == "/" && electrical(two_before).is_none();
                Self::parse(&format!("{two_before}/{current}")).or(is_plain.then_some(unit))
            } else if listed(MONEY, before).is_some() || (before.len() > 1 && listed(CENTS, before).is_some())
            {
                Self::parse(&format!("{before}/{current}")).or(Some(unit))
            } else {
                (!is_rating).then_some(unit)
            }
        })
    }
}

/// As in `kWh/15min` and `kWh/hh`.
fn names_an_interval(word: &str) -> bool {
    let word = word.split('/').next().unwrap_or(word);
    let word = word.trim_start_matches(|letter: char| letter.is_ascii_digit()).to_lowercase();
    ["min", "hh", "halfhour", "interval", "period", "step"].contains(&word.as_str())
}

/// A name's words, with a slash as one. `ConsumptionKWh` has two, and `watt_hours` is one.
fn words(name: &str) -> Vec<String> {
    let name = name.nfkc().collect::<String>().replace('/', " / ");
    let is_inside = |letter: char| letter.is_alphanumeric() || "/$€£¥¢°.".contains(letter);
    let mut words = Vec::new();
    for word in name.split(|letter| !is_inside(letter)).map(|word| word.trim_matches('.')) {
        let (stem, suffix) = match word.rsplit_once('.').filter(|(_, last)| electrical(last).is_some()) {
            Some(parts) => parts,
            None => word.split_at(joined_unit(word).unwrap_or(word.len())),
        };
        let has_per = !suffix.is_empty() && stem.ends_with("Per");
        let (stem, per) = stem.split_at(stem.len() - if has_per { "Per".len() } else { 0 });
        words.extend([stem, per, suffix].into_iter().filter(|word| !word.is_empty()).map(String::from));
    }
    words.dedup_by(|next, word| {
        let is_energy =
            listed(HOURS, next).is_some() && electrical(word).is_some_and(|unit| !unit.is_energy());
        if is_energy {
            word.push('h');
        }
        is_energy
    });
    words
}

/// Where the unit begins in a word such as `powerKW`.
fn joined_unit(word: &str) -> Option<usize> {
    const UNITS: [&str; 12] = ["kWh", "KWh", "KWH", "Kwh", "MWh", "MWH", "Mwh", "Wh", "kW", "KW", "Kw", "MW"];
    let stem = UNITS.iter().chain(&["W"]).find_map(|unit| word.strip_suffix(unit))?;
    (stem.ends_with(char::is_lowercase) && electrical(word).is_none()).then_some(stem.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_give_their_units() {
        for (name, unit) in [
            ("Consumption (kWh)", "kWh"),
            ("Load [ W ]", "W"),
            ("M (W)", "W"),
            ("Active energy Wh (A)", "Wh"),
            ("Import T1 kWh", "kWh"),
            ("Phase 2 kW", "kW"),
            ("1.8.0 kWh", "kWh"),
            ("load_kw", "kW"),
            ("powerKW", "kW"),
            ("energyKwh", "kWh"),
            ("KWH", "kWh"),
            ("watt_hours", "Wh"),
            ("watts", "W"),
            ("Usage(Real energy in kilowatt-hours)", "kWh"),
            ("Use (kW·h)", "kWh"),
            ("Use in kW-hr", "kWh"),
            ("Mains (kWhs)", "kWh"),
            ("LBMP ($/MWHr)", "$/MWh"),
            ("KWH/hh (per half hour)", "kWh"),
            ("Consumption / kWh", "kWh"),
            ("Energy (kWh/hh)", "kWh"),
            ("Verbrauch (kWh/h)", "kW"),
            ("Verbrauch (in kWh)", "kWh"),
            ("Price [EUR / MWh]", "EUR/MWh"),
            ("Day-ahead €/MWh", "€/MWh"),
            ("SEK_per_kWh", "SEK/kWh"),
            ("price_eur_mwh", "eur/MWh"),
            ("pricePerKwh", "price/kWh"),
            ("Unit rate (p/kWh)", "p/kWh"),
            ("Intensity (gCO₂eq/kWh)", "gCO2eq/kWh"),
            ("radiation (W/m²)", "W/m²"),
            ("ghi_w_m2", "W/m²"),
            ("Yield kWh/kWp", "kWh/kWp"),
            ("Outside °F", "°F"),
            ("Reactive (kVArh)", "kvarh"),
        ] {
            let found = Unit::within(name).unwrap_or_else(|| panic!("{name} has no unit"));
            assert_eq!(found.text, unit, "{name}");
            assert_eq!(Unit::parse(unit), Some(found), "{name}");
        }
    }

    #[test]
    fn ratings_and_other_words_are_no_units() {
        for name in [
            "PV 10 kW",
            "PV 5 MW",
            "Wind farm (2 MW)",
            "pv_5kw",
            "wh_load",
            "SpotPriceEUR",
            "Flow",
            "Roof NW",
            "Import/Export",
            "Load (A)",
            "/",
        ] {
            assert_eq!(Unit::within(name), None, "{name}");
        }
    }
}
