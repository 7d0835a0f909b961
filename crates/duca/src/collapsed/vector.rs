//! Eight numbers in explicit vector instructions, for kernels that the compiler does not vectorise.

use std::ops::{Add, Div, Mul, Sub};

use pulp::Simd;

use super::lanes::{LANES, total};

/// A method that is one instruction, or that takes `then` in the lanes where a comparison holds.
macro_rules! lane_by_lane {
    ($visible:vis $method:ident, $instruction:ident) => {
        #[inline(always)]
        $visible fn $method(self, other: Self) -> Self {
            Self::join([self, other], #[inline(always)] |simd, [a, b]| simd.$instruction(a, b))
        }
    };
    (pub $method:ident, where $holds:ident) => {
        #[inline(always)]
        pub fn $method(self, other: Self, then: Self, otherwise: Self) -> Self {
            let inputs = [self, other, then, otherwise];
            Self::join(inputs, #[inline(always)] |simd, [a, b, c, d]| simd.select_f64s(simd.$holds(a, b), c, d))
        }
    };
}

#[derive(Clone, Copy)]
pub struct Vector<S> {
    simd: S,
    pub lanes: [f64; LANES],
}

impl<S: Simd> Vector<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        let mut lanes = [0.0; LANES];
        S::as_mut_simd_f64s(&mut lanes).0.fill(simd.splat_f64s(value));
        Self { simd, lanes }
    }

    #[inline(always)]
    pub fn load(simd: S, row: &[f64], at: usize) -> Self {
        let mut lanes = [0.0; LANES];
        lanes.copy_from_slice(&row[at..at + LANES]);
        Self { simd, lanes }
    }

    #[inline(always)]
    pub fn store(self, row: &mut [f64], at: usize) {
        row[at..at + LANES].copy_from_slice(&self.lanes);
    }

    /// Applies an operation to each register's worth of lanes.
    #[inline(always)]
    fn join<const N: usize>(vectors: [Self; N], operation: impl Fn(S, [S::f64s; N]) -> S::f64s) -> Self {
        let (simd, mut lanes) = (vectors[0].simd, [0.0; LANES]);
        for (index, out) in S::as_mut_simd_f64s(&mut lanes).0.iter_mut().enumerate() {
            let mut registers = [*out; N];
            for (register, vector) in registers.iter_mut().zip(&vectors) {
                *register = S::as_simd_f64s(&vector.lanes).0[index];
            }
            *out = operation(simd, registers);
        }
        Self { simd, lanes }
    }

    lane_by_lane!(pub min, min_f64s);
    lane_by_lane!(pub max, max_f64s);
    lane_by_lane!(pub if_equal, where equal_f64s);
    lane_by_lane!(pub if_less, where less_than_f64s);

    #[inline(always)]
    pub fn clamp(self, low: Self, high: Self) -> Self {
        self.min(high).max(low)
    }

    #[inline(always)]
    pub fn total(self) -> f64 {
        total(self.lanes)
    }

    #[inline(always)]
    pub fn least(self) -> f64 {
        let registers = S::as_simd_f64s(&self.lanes).0;
        self.simd.reduce_min_f64s(registers.iter().fold(
            registers[0],
            #[inline(always)]
            |least, next| self.simd.min_f64s(least, *next),
        ))
    }
}

macro_rules! operators {
    ($($operator:ident $method:ident $instruction:ident),*) => {$(
        impl<S: Simd> $operator for Vector<S> {
            type Output = Self;
            lane_by_lane!($method, $instruction);
        }
    )*};
}
operators!(Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s, Div div div_f64s);
