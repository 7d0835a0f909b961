//! Solves a [`Program`] with Clarabel.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

use super::program::{Column, Program};
use super::values::largest;

#[derive(Clone, Debug)]
pub struct Point {
    pub x: Vec<f64>,
    pub objective: f64,
    /// The dual objective.
    pub bound: f64,
}

#[derive(Clone, Debug)]
pub enum Solved {
    At(Point),
    Infeasible,
    /// Clarabel gave neither an accurate answer nor a certificate.
    Unsure,
}

/// What one unit of each of Clarabel's variables stands for.
#[derive(Clone, Copy)]
pub enum Scaling {
    /// The program's typical size times this.
    Uniform(f64),
    /// The column's own range.
    ByRange,
}

/// Solves far more accurately than the product must, and verifies the answer.
pub fn solve_exactly(program: &Program) -> Solved {
    if program.contradictory {
        return Solved::Infeasible;
    }
    if program.columns.is_empty() {
        return Solved::At(Point { x: Vec::new(), objective: program.constant, bound: program.constant });
    }
    let settings = DefaultSettings {
        tol_gap_abs: 1e-11,
        tol_gap_rel: 1e-11,
        tol_feas: 1e-11,
        static_regularization_constant: 1e-10,
        ..quiet()
    };
    let dearest = largest(program.columns.iter().map(|column| column.linear.abs()));
    let (mut best, mut least_error) = (Solved::Unsure, 1e-6);
    for scaling in [Scaling::Uniform(1.0), Scaling::ByRange, Scaling::Uniform(0.02)] {
        match Conic::new(program, scaling).solve(settings.clone()) {
            Solved::At(point) => {
                let money =
                    program.costs(&point.x).map(f64::abs).sum::<f64>() + 0.01 * dearest * program.unit;
                let gap = if money > 0.0 { (point.objective - point.bound).abs() / money } else { 0.0 };
                let power = largest(point.x.iter().map(|x| x.abs())).max(program.unit);
                let error = gap.max(program.violation(&point.x) / power);
                if error < least_error {
                    (best, least_error) = (Solved::At(point), error);
                }
                if error < 1e-8 {
                    break;
                }
            }
            Solved::Infeasible if matches!(best, Solved::Unsure) => return Solved::Infeasible,
            _ => {}
        }
    }
    best
}

/// Clarabel's own defaults, without its printing.
pub fn quiet() -> DefaultSettings<f64> {
    DefaultSettings { verbose: false, ..DefaultSettings::default() }
}

/// A program as Clarabel's `min ½xᵀPx + qᵀx` with `b − Ax` in a cone.
pub struct Conic<'a> {
    program: &'a Program,
    scales: Vec<f64>,
    money: f64,
    p: CscMatrix<f64>,
    q: Vec<f64>,
    a: CscMatrix<f64>,
    b: Vec<f64>,
    cones: Vec<SupportedConeT<f64>>,
}

impl<'a> Conic<'a> {
    pub fn new(program: &'a Program, scaling: Scaling) -> Self {
        let scale = |column: &Column| match (scaling, column.high.abs().max(column.low.abs())) {
            (Scaling::Uniform(share), _) => share * program.unit,
            (Scaling::ByRange, range) if range.is_finite() && range > 0.0 => range,
            (Scaling::ByRange, _) => program.unit,
        };
        let scales: Vec<f64> = program.columns.iter().map(scale).collect();
        let scaled = || program.columns.iter().zip(&scales);
        let mut costs: Vec<f64> = scaled().map(|(c, s)| (c.linear.abs() + c.quadratic * s) * s).collect();
        costs.retain(|&cost| cost > 0.0);
        costs.sort_by(f64::total_cmp);
        let money = costs.get(costs.len() * 3 / 4).copied().unwrap_or(1.0);

        let mut rows = Rows { scales: &scales, columns: vec![Vec::new(); scales.len()], b: Vec::new() };
        rows.limits(program, true);
        let equalities = rows.b.len();
        rows.limits(program, false);
        let mut cones = vec![
            SupportedConeT::ZeroConeT(equalities),
            SupportedConeT::NonnegativeConeT(rows.b.len() - equalities),
        ];
        for square in &program.squares {
            rows.push(&[(square.above, -1.0)], square.size, 1.0 / square.size);
            rows.push(&[(square.above, 1.0)], square.size, 1.0 / square.size);
            rows.push(&[(square.of, 2.0)], 0.0, 1.0 / square.size);
            cones.push(SupportedConeT::SecondOrderConeT(3));
        }
        let curvature = |(i, (column, scale)): (usize, (&Column, &f64))| {
            Vec::from_iter(
                (column.quadratic > 0.0).then(|| (i, 2.0 * column.quadratic * scale * scale / money)),
            )
        };
        let p = matrix(scales.len(), &scaled().enumerate().map(curvature).collect::<Vec<_>>());
        let q = scaled().map(|(column, scale)| column.linear * scale / money).collect();
        let (a, b) = (matrix(rows.b.len(), &rows.columns), rows.b);
        Self { program, scales, money, p, q, a, b, cones }
    }

    /// Sets Clarabel up, which includes its ordering of the linear system, and runs it.
    pub fn solve(&self, settings: DefaultSettings<f64>) -> Solved {
        let mut solver = DefaultSolver::new(&self.p, &self.q, &self.a, &self.b, &self.cones, settings)
            .expect("the dimensions agree");
        solver.solve();
        match solver.solution.status {
            SolverStatus::Solved | SolverStatus::AlmostSolved => {
                let x: Vec<f64> = solver.solution.x.iter().zip(&self.scales).map(|(x, s)| x * s).collect();
                let bound = self.program.constant + self.money * solver.solution.obj_val_dual;
                Solved::At(Point { objective: self.program.objective(&x), bound, x })
            }
            SolverStatus::PrimalInfeasible => Solved::Infeasible,
            _ => Solved::Unsure,
        }
    }
}

struct Rows<'a> {
    scales: &'a [f64],
    columns: Vec<Vec<(usize, f64)>>,
    b: Vec<f64>,
}

impl Rows<'_> {
    fn limits(&mut self, program: &Program, equalities: bool) {
        for row in &program.rows {
            self.range(row.low, &row.terms, row.high, equalities);
        }
        for (i, column) in program.columns.iter().enumerate() {
            self.range(column.low, &[(i, 1.0)], column.high, equalities);
        }
    }

    fn range(&mut self, low: f64, terms: &[(usize, f64)], high: f64, equalities: bool) {
        if (low == high) != equalities {
            return;
        }
        let norm = largest(terms.iter().map(|&(column, weight)| (weight * self.scales[column]).abs()));
        // A far limit is scaled down, or it would loosen Clarabel's relative tolerances.
        if high.is_finite() {
            self.push(terms, high, 1.0 / norm.max(0.01 * high.abs()));
        }
        if low.is_finite() && !equalities {
            self.push(terms, low, -1.0 / norm.max(0.01 * low.abs()));
        }
    }

    fn push(&mut self, terms: &[(usize, f64)], side: f64, factor: f64) {
        for &(column, weight) in terms {
            self.columns[column].push((self.b.len(), factor * weight * self.scales[column]));
        }
        self.b.push(factor * side);
    }
}

fn matrix(rows: usize, columns: &[Vec<(usize, f64)>]) -> CscMatrix<f64> {
    let mut starts = vec![0];
    for column in columns {
        starts.push(starts[starts.len() - 1] + column.len());
    }
    let (indices, values) = columns.iter().flatten().copied().unzip();
    CscMatrix::new(rows, columns.len(), starts, indices, values)
}
