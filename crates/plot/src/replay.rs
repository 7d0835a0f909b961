//! The charts of a replay.

use indexmap::IndexMap;

use crate::chart::{Chart, Trace};
use crate::document::assemble;
use crate::shape::Shape;
use crate::words::{horizon, shortened};
use crate::{GREY, PALETTE, commitment, power, storage, temperature};
use ducagrid_model::Case;
use ducagrid_solver::dispatch::AgentPlan;

/// A self-contained SVG document. `spent` and `imports` are by step, each for the planned site, for
/// idle storage and for the site's own rule.
pub fn replay(
    case: &Case,
    agents: &IndexMap<String, AgentPlan>,
    spent: &[Vec<f64>; 3],
    imports: &[Vec<f64>; 3],
    headline: &str,
) -> String {
    let saved = |baseline: &[f64]| {
        let sums = baseline.iter().zip(&spent[0]).scan(0.0, |sum, (baseline, planned)| {
            *sum += baseline - planned;
            Some(*sum)
        });
        Shape::Levels([0.0].into_iter().chain(sums).collect())
    };
    let savings = vec![
        Trace::new("Against the site's own rule", PALETTE[2], saved(&spent[2])),
        Trace::new("Against idle stores", GREY, saved(&spent[1])).faint(),
    ];
    let caption = format!("{} so far, with peak charges as they rise", shortened(case.currency_label(), 12));
    let mut charts = vec![Chart::over_time(case, "Saving", caption, savings)];
    if imports.iter().flatten().any(|power| *power > 0.0) {
        let traces = vec![
            Trace::new("By the site's own rule", PALETTE[1], Shape::Steps(imports[2].clone())),
            Trace::new("With Ducagrid", PALETTE[0], Shape::Steps(imports[0].clone())),
        ];
        charts.push(Chart::over_time(case, "Import", case.power_unit.symbol().into(), traces));
    }
    charts.extend(power::charts(case, agents, &IndexMap::new(), &[]));
    charts.extend(commitment::chart(case, agents));
    charts.extend(storage::charts(case, agents));
    charts.extend(temperature::charts(case, agents));
    assemble(case.name.as_deref().unwrap_or("Replay"), [headline, &horizon(case)], charts)
}
