//! What a microgrid's runs aim at beyond their horizon.

use maud::{Markup, html};

use super::SiteView;
use crate::app::App;
use crate::app::outlook::Aims;
use crate::store::microgrids::outlooks;
use ducagrid_plot::words::figure;

/// A site with thousands of batteries shows the first of its aims. The API has all.
const MOST_ROWS: usize = 30;

/// Nothing if this revision of the microgrid has no outlook.
pub(super) async fn section(app: &App, site: &SiteView, revision: i64) -> sqlx::Result<Markup> {
    let outlook = outlooks::load(&mut *app.pool().acquire().await?, &site.name, revision).await?.outlook;
    let aims =
        outlook.filter(|outlook| outlook.until > site.now).map(|outlook| Aims::of(outlook, &site.microgrid));
    Ok(aims.map_or_else(Markup::default, |aims| card(site, &aims)))
}

/// For each aim of the present month or day: what it is, its details, and its figure.
fn rows(site: &SiteView, aims: &Aims) -> Vec<[String; 3]> {
    let (unit, is_now) = (site.microgrid.power_unit(), |from, until| (from..until).contains(&site.now));
    let peaks = aims.peaks.iter().filter(|aim| is_now(aim.from, aim.until)).map(|aim| {
        [
            "This month's peak".into(),
            format!("{}, {}", aim.agent, aim.name),
            format!("{} {unit}", figure(aim.peak)),
        ]
    });
    let tiers = aims.tiers.iter().filter(|aim| is_now(aim.from, aim.until)).map(|aim| {
        let what =
            if (aim.until - aim.from).num_days() > 1 { "This month's imports" } else { "Today's imports" };
        [
            what.into(),
            format!("{}, tier above {} {unit}h", aim.agent, figure(aim.above)),
            format!("{} {unit}h", figure(aim.energy)),
        ]
    });
    let budget = aims.emission_budget.iter().filter(|aim| is_now(aim.from, aim.until)).map(|aim| {
        let details = format!("of {} kg left until {}", figure(aim.left), site.moment(aim.until));
        ["Emissions to come".into(), details, format!("{} kg", figure(aim.emissions))]
    });
    let storage = aims.storage.iter().map(|aim| {
        [
            "State of charge".into(),
            format!("{}, at {}", aim.agent, site.moment(aim.time)),
            format!("{} {unit}h", figure(aim.energy)),
        ]
    });
    peaks.chain(tiers).chain(budget).chain(storage).take(MOST_ROWS).collect()
}

fn card(site: &SiteView, aims: &Aims) -> Markup {
    let [made_at, until] =
        [aims.made_at, aims.until].map(|time| time.map(|time| site.moment(time)).unwrap_or_default());
    html! {
        section.card #outlook {
            div.heading {
                h3 { "What the runs aim at" }
                span.sub { "from the outlook of " (made_at) }
            }
            @if aims.known_until.is_some() {
                div.scroll { table { tbody { @for [what, details, value] in rows(site, aims) { tr {
                    td { span.name { (what) } " " small { (details) } }
                    td.number { strong { (value) } }
                } } } } }
            }
            p.sub {
                @match aims.known_until {
                    None => "The outlook has no schedule, so each run takes the rest of the month to be like its own horizon.",
                    Some(known_until) if Some(known_until) < aims.until => {
                        "It looks ahead to " (until) ". From " (site.moment(known_until)) " on, it rests on the site's past."
                    }
                    Some(_) => { "It looks ahead to " (until) "." }
                }
            }
        }
    }
}
