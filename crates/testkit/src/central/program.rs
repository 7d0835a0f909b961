//! A sparse convex program in a form that any central solver takes.

use super::values::largest;

/// A column, or a constant where its limits leave no choice.
#[derive(Clone, Copy, Debug)]
pub enum Var {
    Fixed(f64),
    Column(usize),
}

pub const ZERO: Var = Var::Fixed(0.0);

impl Var {
    pub fn value(self, x: &[f64]) -> f64 {
        match self {
            Self::Fixed(value) => value,
            Self::Column(column) => x[column],
        }
    }
}

/// A weighted sum of variables.
pub type Terms = Vec<(Var, f64)>;

pub fn total(terms: &[(Var, f64)], x: &[f64]) -> f64 {
    terms.iter().map(|(var, weight)| weight * var.value(x)).sum()
}

/// A quantity of power or energy that costs `linear·x + quadratic·x²`.
#[derive(Clone, Debug)]
pub struct Column {
    pub low: f64,
    pub high: f64,
    pub linear: f64,
    pub quadratic: f64,
}

#[derive(Clone, Debug)]
pub struct Row {
    pub low: f64,
    pub high: f64,
    pub terms: Vec<(usize, f64)>,
}

impl Row {
    pub fn norm(&self) -> f64 {
        largest(self.terms.iter().map(|term| term.1.abs()))
    }
}

/// `x[of]² ≤ size · x[above]`.
#[derive(Clone, Debug)]
pub struct Square {
    pub of: usize,
    pub above: usize,
    pub size: f64,
}

/// Two columns of which one must be 0. The program itself ignores this rule.
#[derive(Clone, Debug)]
pub struct Exclusion {
    pub columns: [usize; 2],
    /// What a unit of each does to the device, so that the larger effect can be kept.
    pub effects: [f64; 2],
    pub step: usize,
}

#[derive(Clone, Debug, Default)]
pub struct Program {
    pub columns: Vec<Column>,
    pub rows: Vec<Row>,
    pub squares: Vec<Square>,
    pub exclusions: Vec<Exclusion>,
    /// Columns that must be 0 or 1. The program itself ignores this rule too.
    pub binaries: Vec<usize>,
    pub constant: f64,
    /// A typical size of a column.
    pub unit: f64,
    /// Whether constants alone break a row, or a column's limits cross.
    pub contradictory: bool,
}

impl Program {
    pub fn var(&mut self, low: f64, high: f64) -> Var {
        if low >= high {
            self.contradictory |= low > high + 1e-12 * self.unit;
            return Var::Fixed(high);
        }
        self.columns.push(Column { low, high, linear: 0.0, quadratic: 0.0 });
        Var::Column(self.columns.len() - 1)
    }

    pub fn pay(&mut self, var: Var, linear: f64, quadratic: f64) {
        match var {
            Var::Fixed(value) => self.constant += (linear + quadratic * value) * value,
            Var::Column(column) => {
                self.columns[column].linear += linear;
                self.columns[column].quadratic += quadratic;
            }
        }
    }

    /// Replaces the objective with `terms`.
    pub fn minimise(&mut self, terms: &[(Var, f64)]) {
        self.constant = 0.0;
        for column in &mut self.columns {
            (column.linear, column.quadratic) = (0.0, 0.0);
        }
        for &(var, weight) in terms {
            self.pay(var, weight, 0.0);
        }
    }

    /// Keeps the sum of `terms`, which name no column twice, between `low` and `high`.
    pub fn row(&mut self, low: f64, terms: &[(Var, f64)], high: f64) {
        let mut row = Row { low, high, terms: Vec::new() };
        let mut size = 0.0;
        for &(var, weight) in terms.iter().filter(|term| term.1 != 0.0) {
            match var {
                Var::Fixed(value) => {
                    row.low -= weight * value;
                    row.high -= weight * value;
                    size += (weight * value).abs();
                }
                Var::Column(column) => row.terms.push((column, weight)),
            }
        }
        if row.terms.is_empty() {
            self.contradictory |= row.low.max(-row.high) > 1e-12 * size;
        } else if low.is_finite() || high.is_finite() {
            self.rows.push(row);
        }
    }

    /// A term that is at least `weight · var²`.
    pub fn square(&mut self, var: Var, weight: f64) -> (Var, f64) {
        match var {
            Var::Fixed(value) => (Var::Fixed(value * value), weight),
            Var::Column(of) => {
                let size = self.columns[of].high.max(-self.columns[of].low).min(self.unit);
                self.squares.push(Square { of, above: self.columns.len(), size });
                (self.var(f64::NEG_INFINITY, f64::INFINITY), weight * size)
            }
        }
    }

    pub fn exclude(&mut self, vars: [Var; 2], effects: [f64; 2], step: usize) {
        if let [Var::Column(first), Var::Column(second)] = vars {
            self.exclusions.push(Exclusion { columns: [first, second], effects, step });
        }
    }

    /// What each column costs at `x`.
    pub fn costs<'a>(&'a self, x: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        self.columns.iter().zip(x).map(|(column, x)| (column.linear + column.quadratic * x) * x)
    }

    pub fn objective(&self, x: &[f64]) -> f64 {
        self.constant + self.costs(x).sum::<f64>()
    }

    /// The most by which `x` breaks a limit, in the columns' unit.
    pub fn violation(&self, x: &[f64]) -> f64 {
        if x.len() != self.columns.len() || x.iter().any(|x| !x.is_finite()) {
            return f64::INFINITY;
        }
        let columns = self.columns.iter().zip(x).map(|(column, x)| (column.low - x).max(x - column.high));
        let rows = self.rows.iter().map(|row| {
            let sum: f64 = row.terms.iter().map(|&(column, weight)| weight * x[column]).sum();
            (row.low - sum).max(sum - row.high) / row.norm()
        });
        let squares = self.squares.iter().map(|s| x[s.of] * x[s.of] / s.size - x[s.above]);
        largest(columns.chain(rows).chain(squares))
    }
}
