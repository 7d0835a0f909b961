//! A microgrid's peaks in the present billing month.

use maud::{Markup, html};

use super::Site;
use crate::app::App;
use crate::store::microgrids::past;
use ducagrid_control::estimation::PeakSoFar;
use ducagrid_control::site::Microgrid;
use ducagrid_control::time::Time;
use ducagrid_plot::Clock;
use ducagrid_plot::words::{amount, figure, labelled, money};

/// Nothing if the microgrid has no peak charge.
pub(super) async fn section(app: &App, site: &Site) -> sqlx::Result<Markup> {
    let state = past::checkpoint(&mut *app.pool().acquire().await?, &site.name, site.now).await?;
    let counted_until = state.as_ref().map(|state| state.time);
    let peaks = site.microgrid.peaks_so_far(&state.unwrap_or_default(), site.now);
    Ok(if peaks.is_empty() { Markup::default() } else { table(&site.microgrid, &peaks, counted_until) })
}

fn table(microgrid: &Microgrid, peaks: &[PeakSoFar], counted_until: Option<Time>) -> Markup {
    let (unit, currency, clock) =
        (microgrid.power_unit(), microgrid.currency(), Clock::Zone(microgrid.calendar.0));
    let moment = |time: Time| clock.local(time).format("%-d %b, %H:%M").to_string();
    let cost = |own: &PeakSoFar| own.peak.map_or(0.0, |(_, peak)| own.price * peak.max(own.floor));
    html! {
        section.card #peaks {
            div.heading {
                h3 { "Peaks this month" }
                span.sub { (amount(peaks.iter().map(cost).sum(), currency)) " so far" }
            }
            div.scroll { table {
                thead { tr {
                    th { "Charge" }
                    th.number { "Peak, " (unit) }
                    th.wide { "Reached" }
                    th.number.wide { "Price per " (unit) }
                    th.number { (labelled("Cost", ", ", currency)) }
                } }
                tbody { @for own in peaks { tr {
                    td {
                        span.name { (own.label) } " "
                        small {
                            (own.agent) ", since " (clock.local(own.since).format("%-d %b"))
                            @if own.floor > 0.0 { ", billed as at least " (figure(own.floor)) " " (unit) }
                        }
                    }
                    td.number { strong { (own.peak.map_or("–".into(), |(_, peak)| figure(peak))) } }
                    td.wide { (own.peak.map_or("nothing has counted yet".into(), |(time, _)| moment(time))) }
                    td.number.wide { (figure(own.price)) }
                    td.number { (money(cost(own))) }
                } } }
            } }
            p.sub {
                @match counted_until {
                    Some(time) => { "Counted by the last run, up to " (moment(time)) " (" (clock.name()) "). Where no meter tells, the plans do." }
                    None => "Each run counts them, and there has been none yet.",
                }
            }
        }
    }
}
