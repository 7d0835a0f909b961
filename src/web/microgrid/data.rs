//! The series that a microgrid refers to, and how far their uploads reach.

use maud::{Markup, html};

use super::SiteView;
use crate::api::Role;
use crate::app::App;
use crate::store::microgrids::series;
use ducagrid_control::time::Time;
use ducagrid_model::wording::some_of;

const MOST_ROWS: usize = 50;

/// The first few series, each with the end of its stored values.
pub(super) struct SeriesEnds(Vec<(String, Option<Time>)>);

impl SeriesEnds {
    pub async fn load(app: &App, site: &SiteView) -> sqlx::Result<Self> {
        let names: Vec<&str> = site.microgrid.series.iter().take(MOST_ROWS).map(String::as_str).collect();
        let ends = series::ends(&mut *app.pool().acquire().await?, &site.name, &names).await?;
        Ok(Self(names.into_iter().map(String::from).zip(ends).collect()))
    }

    /// How a microgrid without a plan comes to one.
    pub fn first_steps(&self, site: &SiteView) -> Markup {
        let lacks = |(name, end): &&(String, Option<Time>)| {
            !site.microgrid.is_only_predictor(name)
                && end.is_none_or(|end| end <= site.now && !site.microgrid.can_forecast(name).0)
        };
        let lacking: Vec<&str> = self.0.iter().filter(lacks).map(|(name, _)| name.as_str()).collect();
        html! {
            @if site.role >= Role::Operator {
                ol.steps {
                    @if !lacking.is_empty() {
                        li {
                            button data-open="upload" { "Upload a file" }
                            " with times and " (some_of(lacking)) ". Where a series is forecast, past data will do."
                            @if site.role == Role::Admin {
                                " Or " a href={ "/microgrids/" (site.name) "/edit" } { "edit the microgrid" }
                                ", and give a number in its place."
                            }
                        }
                    }
                    li { button data-method="POST" data-path=(site.api("dispatches")) { "Run now" } " to get setpoints." }
                }
            }
        }
    }

    pub fn section(&self, site: &SiteView) -> Markup {
        let beyond = |name: &str| match site.microgrid.can_forecast(name) {
            _ if site.microgrid.is_only_predictor(name) => "Forecasts do without it",
            (_, true) => "Forecast from its past and the meter",
            (true, false) => "Forecast from its past",
            (false, _) => "The plan ends there",
        };
        html! {
            @if !self.0.is_empty() {
                section.card #data {
                    h3 { "Series" }
                    div.scroll { table {
                        thead { tr { th { "Name" } th { "Uploaded until" } th { "After that" } } }
                        tbody { @for (name, end) in &self.0 { tr {
                            td { span.name { (name) } " " small { (site.microgrid.describe_scaling(name)) } }
                            td { (end.map_or("Nothing is uploaded".into(), |end| site.clock().date_and_time(end))) }
                            td { (beyond(name)) }
                        } } }
                    } }
                }
            }
        }
    }
}
