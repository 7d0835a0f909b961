//! Piecewise-linear cost curves.

use crate::format::{Bounds, Context, LARGEST, Object, Out, Place, Value, WriteContext, values};
use crate::json::Json;
use crate::wording::{figure, number};

type Point = (f64, f64);

/// A point this far above the convex hull, as a share of the curve's height, is rounding noise.
const NOISE: f64 = 1e-5;
/// Makers' fuel tables lie above their hulls by up to this share of their highest cost.
const FUEL_TABLE: f64 = 0.03;

fn slope(from: Point, to: Point) -> f64 {
    (to.1 - from.1) / (to.0 - from.0)
}

/// At least two `(power, cost per hour)` of an exactly convex curve, by rising power.
#[derive(Clone, Debug, PartialEq)]
pub struct CostCurve(pub Vec<Point>);

impl Value for CostCurve {
    fn read(object: &Object, name: &str, context: &Context) -> Self {
        Self(convex_hull(object, name, context).unwrap_or_default())
    }

    fn write<'a>(&'a self, frame: WriteContext<'a>) -> Out<'a> {
        Out::List(self.0.iter().map(|point| point.write(frame)).collect())
    }
}

/// The lower convex hull of the points, by Andrew's monotone chain. Refuses a curve that lies far above it.
fn convex_hull(cost: &Object, name: &str, context: &Context) -> Option<Vec<Point>> {
    let read_number = |json: &Json, place: &Place| values::number(json, place, Bounds::ANY);
    let points =
        cost.list(name, |json, place| values::pair(json, &place, "[power, cost per hour]", read_number))?;
    let place = cost.place.key(name);
    let mut hull: Vec<Point> = Vec::new();
    for (index, &point) in points.iter().enumerate() {
        match hull.last() {
            Some(&last) if last == point => continue,
            Some(&last) if point.0 <= last.0 || slope(last, point).abs() > LARGEST => {
                let (power, last) = (figure(point.0), figure(last.0));
                let fault = format_args!("power {power} does not rise above the {last} before it");
                return place.index(index).refuse(format_args!("{fault}; list the points by rising power"));
            }
            _ => {}
        }
        while matches!(hull[..], [.., before, last] if slope(before, last) > slope(last, point)) {
            hull.pop();
        }
        hull.push(point);
    }
    if hull.len() < 2 {
        return place.refuse("a curve needs two different points or more; add one, or give 'linear'");
    }
    let (low, high) =
        points.iter().fold((LARGEST, -LARGEST), |(low, high), point| (point.1.min(low), point.1.max(high)));
    let noise = NOISE * (high - low) + 1e-14 * high.abs();
    let mut highest_above = 0.0_f64;
    for (index, &(power, cost)) in points.iter().enumerate() {
        let right = hull.partition_point(|corner| corner.0 < power).max(1);
        let (from, to) = (hull[right - 1], hull[right]);
        let chord = from.1 + slope(from, to) * (power - from.0);
        highest_above = highest_above.max(cost - chord);
        if cost - chord > noise.max(FUEL_TABLE * high) {
            let cure = format!("lower the cost at power {} to {} or less", figure(power), figure(chord));
            let fault = format_args!("the curve is not convex, since its slope falls; {cure}");
            return place.index(index).refuse(fault);
        }
    }
    if highest_above > noise {
        let above = number(highest_above);
        context.warn(format!(
            "The curve {place} is not quite convex. It is read as its convex hull, which lies up to {above} per hour lower."
        ));
    }
    Some(hull)
}
