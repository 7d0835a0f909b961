//! A replay's bills by month, for people.

use std::io::{self, Write};

use ducagrid_control::simulation::{Bill, MonthlyBills, ReplayReport};
use ducagrid_model::wording::tame;
use ducagrid_plot::words::{figure, labelled, shortened};

/// A site that buys and sells nothing gets none.
pub(super) fn write(out: &mut impl Write, report: &ReplayReport) -> io::Result<()> {
    let is_blank = |month: &MonthlyBills| columns(month).iter().flatten().all(|bill| bill.total == 0.0);
    if report.months.values().all(is_blank) {
        return Ok(());
    }
    report.months.iter().try_for_each(|(name, month)| write_month(out, report, name, month))
}

/// In the order of the report's columns.
fn columns(month: &MonthlyBills) -> [Option<&Bill>; 4] {
    let baselines = &month.baselines;
    [Some(&month.bill), Some(&baselines.rule), Some(&baselines.idle), baselines.perfect.as_ref()]
}

fn write_month(
    out: &mut impl Write,
    report: &ReplayReport,
    name: &str,
    month: &MonthlyBills,
) -> io::Result<()> {
    writeln!(out)?;
    let (bills, peaks) = (columns(month), &month.bill.peak_charges);
    let mut row = |label: &str, unit: &str, value: &dyn Fn(&Bill) -> f64| {
        let cells = bills.iter().flatten().map(|bill| format!("{:>14.2} {unit:<3}", value(bill) + 0.0));
        writeln!(out, "{}", format!("{:<26}{}", shortened(label, 26), cells.collect::<String>()).trim_end())
    };
    let title = if month.is_whole { format!("Bill {name}") } else { format!("Bill {name}, part") };
    row(&labelled(&title, ", ", report.currency.as_deref()), "", &|bill| bill.total)?;
    row("  Energy", "", &|bill| bill.trade.energy)?;
    if bills.iter().flatten().any(|bill| bill.trade.export.abs() >= 0.005) {
        row("  Export", "", &|bill| bill.trade.export)?;
    }
    let has_several_grids = peaks.iter().any(|charge| charge.agent != peaks[0].agent);
    for (index, charge) in peaks.iter().enumerate() {
        let grid = if has_several_grids { format!("{}: ", tame(&charge.agent)) } else { String::new() };
        row(&format!("  {grid}{}", tame(&charge.name)), "", &|bill| bill.peak_charges[index].cost)?;
        row("    its peak", &report.power_unit, &|bill| bill.peak_charges[index].peak)?;
        let billed_peak = |bill: &Bill| bill.peak_charges[index].billed_peak;
        if bills.iter().flatten().any(|bill| billed_peak(bill) > bill.peak_charges[index].peak) {
            row("    billed by the ratchet", &report.power_unit, &billed_peak)?;
        }
    }
    let tiers = &month.bill.tiers;
    let has_several_grids = tiers.iter().any(|tier| tier.agent != tiers[0].agent);
    for (index, tier) in tiers.iter().enumerate() {
        let grid = if has_several_grids { format!("{}: ", tame(&tier.agent)) } else { String::new() };
        row(&format!("  {grid}Tier above {}", figure(tier.above)), "", &|bill| bill.tiers[index].cost)?;
        row("    its energy", &format!("{}h", report.power_unit), &|bill| bill.tiers[index].energy)?;
    }
    Ok(())
}
