//! A microgrid's billing peaks in the present billing month.

use maud::{Markup, html};

use super::SiteView;
use crate::app::App;
use crate::store::microgrids::past;
use ducagrid_control::estimation::PeakSoFar;
use ducagrid_control::time::Time;
use ducagrid_plot::words::{amount, figure, labelled, money};

/// Nothing if the microgrid has no demand charge.
pub(super) async fn section(app: &App, site: &SiteView) -> sqlx::Result<Markup> {
    let state = past::checkpoint(&mut *app.pool().acquire().await?, &site.name, site.now).await?;
    let counted_until = state.as_ref().map(|state| state.time);
    let peaks = site.microgrid.peaks_so_far(&state.unwrap_or_default(), site.now);
    Ok(if peaks.is_empty() { Markup::default() } else { table(site, &peaks, counted_until) })
}

fn table(site: &SiteView, peaks: &[PeakSoFar], counted_until: Option<Time>) -> Markup {
    let (unit, currency, clock) = (site.microgrid.power_unit(), site.microgrid.currency(), site.clock());
    html! {
        section.card #peaks {
            div.heading {
                h3 { "Peaks this month" }
                span.sub { (amount(peaks.iter().map(|charge| charge.cost).sum(), currency)) " so far" }
            }
            div.scroll { table {
                thead { tr {
                    th { "Charge" }
                    th.number { "Peak, " (unit) }
                    th.wide { "Reached" }
                    th.number.wide { "Price per " (unit) }
                    th.number { (labelled("Cost", ", ", currency)) }
                } }
                tbody { @for charge in peaks { tr {
                    td {
                        span.name { (charge.label) } " "
                        small {
                            (charge.agent) ", since " (clock.local(charge.since).format("%-d %b"))
                            @if charge.floor > 0.0 { ", billed as at least " (figure(charge.floor)) " " (unit) }
                        }
                    }
                    td.number { strong { (charge.peak.map_or("–".into(), |(_, peak)| figure(peak))) } }
                    td.wide { (charge.peak.map_or("nothing has counted yet".into(), |(time, _)| site.moment(time))) }
                    td.number.wide { (figure(charge.price)) }
                    td.number { (money(charge.cost)) }
                } } }
            } }
            p.sub {
                @match counted_until {
                    Some(time) => { "Counted by the last run, up to " (site.moment(time)) " (" (clock.name()) "). Where no meter tells, the plans do." }
                    None => "Each run counts them, and there has been none yet.",
                }
            }
        }
    }
}
