//! Vector arithmetic with the instruction set chosen at run time.
//!
//! Sums always run in eight lanes and nothing is fused, so every instruction set gives the same bits.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};

use pulp::{Arch, WithSimd};

pub const LANES: usize = 8;

/// Asking the processor what it can do takes 50 µs in a virtual machine, which is as long as a whole
/// small solve. So a process runs this many kernels in portable code before it asks.
const BEFORE_ASKING: u32 = 1000;

static ARCH: OnceLock<Arch> = OnceLock::new();

#[inline(always)]
fn arch() -> Arch {
    ARCH.get().copied().unwrap_or_else(choose)
}

#[cold]
fn choose() -> Arch {
    static KERNELS: AtomicU32 = AtomicU32::new(0);
    if KERNELS.fetch_add(1, Ordering::Relaxed) < BEFORE_ASKING {
        return Arch::Scalar;
    }
    *ARCH.get_or_init(|| match std::env::var_os("DUCAGRID_SIMD") {
        Some(choice) if choice == "portable" => Arch::Scalar,
        _ => Arch::new(),
    })
}

/// Runs `work` compiled for the widest vectors that this processor has. Only code that is inlined
/// into it gains, so mark the closure `#[inline(always)]`.
#[inline(always)]
pub fn wide<R>(work: impl FnOnce() -> R) -> R {
    arch().dispatch(work)
}

/// Runs a kernel that is written in [`Vector`](super::vector::Vector)s.
#[inline(always)]
pub fn widest<K: WithSimd>(kernel: K) -> K::Output {
    arch().dispatch(kernel)
}

/// The greater of two numbers, as one instruction: [`f64::max`] also sorts out NaN.
#[inline(always)]
pub fn max(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[inline(always)]
pub fn min(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// Unlike [`f64::clamp`], this never panics: `low` wins if the two cross.
#[inline(always)]
pub fn clamp(value: f64, low: f64, high: f64) -> f64 {
    max(min(value, high), low)
}

/// Adds up `term` over the columns of equally long rows.
#[inline(always)]
pub fn sum<const N: usize>(rows: [&[f64]; N], term: impl Fn([f64; N]) -> f64) -> f64 {
    let length = rows[0].len();
    let mut lanes = [0.0; LANES];
    let mut at = 0;
    while at + LANES <= length {
        let mut block = [[0.0; LANES]; N];
        for row in 0..N {
            block[row].copy_from_slice(&rows[row][at..at + LANES]);
        }
        for (lane, total) in lanes.iter_mut().enumerate() {
            let mut column = [0.0; N];
            for row in 0..N {
                column[row] = block[row][lane];
            }
            *total += term(column);
        }
        at += LANES;
    }
    let mut total = total(lanes);
    while at < length {
        total += term(std::array::from_fn(|row| rows[row][at]));
        at += 1;
    }
    total
}

/// Writes `value` of each column of equally long rows.
#[inline(always)]
pub fn map<const N: usize>(out: &mut [f64], rows: [&[f64]; N], value: impl Fn([f64; N]) -> f64) {
    update(out, rows, |_, column| value(column));
}

/// Replaces each number by `value` of itself and its column.
#[inline(always)]
pub fn update<const N: usize>(out: &mut [f64], mut rows: [&[f64]; N], value: impl Fn(f64, [f64; N]) -> f64) {
    for row in &mut rows {
        *row = &row[..out.len()];
    }
    for at in 0..out.len() {
        let mut column = [0.0; N];
        for row in 0..N {
            column[row] = rows[row][at];
        }
        out[at] = value(out[at], column);
    }
}

/// The largest absolute value, or 0.
pub fn largest(values: &[f64]) -> f64 {
    let (blocks, rest) = values.as_chunks::<LANES>();
    let mut lanes = [0.0; LANES];
    for block in blocks {
        for lane in 0..LANES {
            lanes[lane] = max(block[lane].abs(), lanes[lane]);
        }
    }
    lanes.iter().chain(rest).fold(0.0, |most, value| max(value.abs(), most))
}

#[inline(always)]
pub(super) fn total([a, b, c, d, e, f, g, h]: [f64; LANES]) -> f64 {
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}
