//! A live site's forecasts: on their route, and in a run's case.

use chrono::{DurationRound, TimeDelta, Utc};
use ducagrid_testkit::harness::Service;
use ducagrid_testkit::sites;
use serde_json::json;

use crate::number;
use crate::site::{self, PATH};

#[test]
fn a_runs_forecasts_are_shown_with_their_bands_and_errors() {
    let service = Service::start(&[]);
    sites::with_weather(&service, "site");
    let path = format!("{PATH}/forecasts");
    assert_eq!(service.get(&path).expect(200), json!({"forecasts": []}));
    service.get("/v1/microgrids/other/forecasts").expect(404);

    let case = site::case(&service, &site::dispatch(&service, json!({})));
    assert_eq!(case["forecast_errors"][0]["scenarios"].as_array().unwrap().len(), 28);
    let shown = service.get(&path).expect(200);
    let [roof] = &shown["forecasts"].as_array().unwrap()[..] else { panic!("{shown}") };
    assert_eq!([&roof["series"], &roof["agent"], &roof["field"]], ["sun", sites::ODD_ID, "available"]);
    for (step, planned) in
        roof["steps"].as_array().unwrap().iter().zip(case["agents"][0]["available"].as_array().unwrap())
    {
        crate::assert_near(number(&step["value"]), number(planned), 1e-9);
        assert!(["low", "value", "high"].map(|name| number(&step[name])).is_sorted(), "{step}");
    }
    let errors = &roof["recent_error"];
    assert!(number(&errors["forecast"]) < 0.3 * number(&errors["same_as_yesterday"]), "{errors}");

    // A what-if is nobody's forecast, and one that the microgrid no longer asks for is gone after the next run.
    let tomorrow = Utc::now().duration_trunc(TimeDelta::hours(1)).unwrap() + TimeDelta::hours(3);
    site::dispatch(&service, json!({"start": tomorrow}));
    assert_eq!(service.get(&path).expect(200), shown);
    sites::store(&service, "site", &sites::small(json!(5)));
    site::dispatch(&service, json!({}));
    assert_eq!(service.get(&path).expect(200), json!({"forecasts": []}));
}
