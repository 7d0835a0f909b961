//! The overrides and sessions that are in force or to come.

use maud::{Markup, html};

use super::SiteView;
use crate::api::Role;
use crate::app::App;
use crate::store::microgrids::orders::{self, StoredOrder};
use crate::web::layout::relative;
use ducagrid_plot::words::figure;

/// Nothing if there are none.
pub(super) async fn section(app: &App, site: &SiteView) -> sqlx::Result<Markup> {
    let open = orders::between(&mut *app.pool().acquire().await?, &site.name, site.now, None).await?;
    Ok(html! {
        @if !open.is_empty() {
            section.card #orders {
                h3 { "Overrides and sessions" }
                ul.orders { @for order in &open { (item(site, order)) } }
            }
        }
    })
}

fn item(site: &SiteView, order: &StoredOrder) -> Markup {
    let (unit, has_begun) = (site.microgrid.power_unit(), order.valid_from <= site.now);
    let (route, what) = match (order.energy, order.power) {
        (Some(energy), _) => ("sessions", format!("is to take {} {unit}h", figure(energy))),
        (None, Some(power)) => ("overrides", format!("is held at {} {unit}", figure(power))),
        (None, None) => ("overrides", "is out".into()),
    };
    let (tone, state) = match (has_begun, order.energy) {
        (false, _) => ("idle", "To come"),
        (true, Some(_)) => ("busy", "Session"),
        (true, None) => ("warn", "In force"),
    };
    html! {
        li {
            span class={ "badge " (tone) } { (state) }
            div {
                p.what { @if order.line.is_some() { "Line " } span.name { (order.target().id()) } " " (what) }
                small {
                    (site.moment(order.valid_from)) " to " (site.moment(order.valid_until))
                    @if has_begun { ", ends " (relative(order.valid_until, site.now)) }
                    @if let Some(label) = &order.created_by { " · by " (label) }
                    @if let Some(reason) = &order.reason { " · " (reason) }
                }
            }
            @if site.role >= Role::Operator {
                button data-method="DELETE" data-path=(site.api(&format!("{route}/{}", order.id))) {
                    @if has_begun { "End now" } @else { "Cancel" }
                }
            }
        }
    }
}
