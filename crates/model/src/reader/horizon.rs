//! A case's `horizon`: equal steps, or blocks of them.

use super::series::ends_in_range;
use crate::format::Object;
use crate::json::Json;
use crate::table::BLOCK;
use crate::{Block, TimeGrid, Zone};

/// The number of steps that a horizon asks for, before it is read.
pub fn count_steps(horizon: &Json) -> usize {
    let steps = |json: &Json| if let Some(Json::Number(steps)) = json.get("steps") { *steps } else { 1.0 };
    match horizon.get("blocks") {
        Some(Json::List(blocks)) => blocks.iter().map(|block| steps(block).max(0.0)).sum::<f64>() as usize,
        _ => steps(horizon) as usize,
    }
}

/// The steps of a horizon. A horizon without `blocks` is one block.
pub fn blocks(horizon: &Object) -> Option<Vec<Block>> {
    if !horizon.has("blocks") {
        return Some(vec![block(horizon, false)?]);
    }
    let blocks = horizon.list("blocks", |json, place| block(&Object::open(json, &BLOCK, place)?, true))?;
    let Some(first) = blocks.first() else {
        return horizon.place.key("blocks").refuse("the list is empty; add a block of steps");
    };
    // A result's horizon has all three, and may be given back as it is.
    let steps: f64 = blocks.iter().map(|block| block.steps as f64).sum();
    for (name, implied) in [("step_minutes", first.seconds.div_ceil(60).into()), ("steps", steps)] {
        if horizon.number(name).is_some_and(|given| given != implied) {
            horizon.fault(name, format_args!("'blocks' make this {implied}; leave it out"));
        }
    }
    Some(blocks)
}

fn block(object: &Object, is_listed: bool) -> Option<Block> {
    let cure = if is_listed { "" } else { ", or give 'blocks'" };
    let required = |name| {
        if !object.has(name) {
            let about = object.field(name).about;
            object.fault(name, format_args!("this field is missing; add it{cure}. {about}"));
        }
        object.number(name)
    };
    let seconds = match is_listed && object.has("step_seconds") {
        true => object.number("step_seconds").inspect(|seconds| {
            if object.number("step_minutes").is_some_and(|minutes| minutes != (seconds / 60.0).ceil()) {
                object.fault("step_minutes", "this differs from 'step_seconds'; give only one of them");
            }
        }),
        false => required("step_minutes").map(|minutes| 60.0 * minutes),
    };
    let steps = required("steps");
    Some(Block { seconds: seconds? as u32, steps: steps? as usize })
}

/// The number of steps is known even where the rest is wrong.
pub(super) fn read(case: &Object, zone: Option<Zone>) -> (Option<usize>, Option<TimeGrid>) {
    let Some(object) = case.object("horizon") else { return (None, None) };
    let (start, blocks) = (object.time("start", zone), blocks(&object));
    let plain_steps = match object.get("steps") {
        Some(&Json::Number(steps)) if steps >= 1.0 && steps.fract() == 0.0 => Some(steps as usize),
        _ => None,
    };
    let sum = |blocks: &Vec<Block>| blocks.iter().fold(0_usize, |sum, block| sum.saturating_add(block.steps));
    let steps = blocks.as_ref().map(sum).or(plain_steps);
    let grid = start.zip(blocks).and_then(|(start, blocks)| {
        let minutes = blocks.iter().map(|block| f64::from(block.seconds) / 60.0 * block.steps as f64).sum();
        ends_in_range(start, minutes, &object.place)?;
        Some(if object.has("blocks") {
            TimeGrid::of_blocks(start, blocks)
        } else {
            TimeGrid::even(start, blocks[0].seconds / 60, blocks[0].steps)
        })
    });
    (steps, grid)
}
