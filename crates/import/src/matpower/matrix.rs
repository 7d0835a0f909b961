//! The values that a MATPOWER file computes with.

use std::rc::Rc;

use ducagrid_model::wording::figure;

/// Numbers, row by row.
#[derive(Clone, Debug, Default)]
pub(super) struct Matrix {
    pub rows: usize,
    pub columns: usize,
    pub cells: Vec<f64>,
    /// Whether it came from a comparison, and so selects as a mask.
    pub logical: bool,
    /// The line of the file that each row was written on. Empty if it was computed.
    pub lines: Vec<usize>,
}

impl Matrix {
    pub fn new(rows: usize, columns: usize, cell: impl Fn(usize, usize) -> f64) -> Self {
        let cells = (0..rows * columns).map(|at| cell(at / columns, at % columns)).collect();
        Self { rows, columns, cells, ..Self::default() }
    }

    pub fn at(&self, row: usize, column: usize) -> f64 {
        self.cells[row * self.columns + column]
    }

    /// The cell at `row` and `column`, where a single row or column is broadcast to all.
    pub fn spread(&self, row: usize, column: usize) -> f64 {
        self.at(row.min(self.rows - 1), column.min(self.columns - 1))
    }

    /// The position in `cells` of the `index`th cell, counted down the columns as MATLAB does.
    pub fn position(&self, index: usize) -> usize {
        index % self.rows * self.columns + index / self.rows
    }

    pub fn by_columns(&self) -> impl Iterator<Item = f64> {
        (0..self.cells.len()).map(|index| self.cells[self.position(index)])
    }

    pub fn row(&self, row: usize) -> &[f64] {
        &self.cells[row * self.columns..][..self.columns]
    }
}

#[derive(Clone, Debug)]
pub(super) enum Value {
    /// Apart from matrices, because a table has millions of them.
    Number(f64),
    Matrix(Rc<Matrix>),
    Text(Rc<str>),
}

impl Value {
    pub fn matrix(self) -> Result<Rc<Matrix>, String> {
        match self {
            Self::Number(value) => Ok(Rc::new(Matrix::new(1, 1, |_, _| value))),
            Self::Matrix(matrix) => Ok(matrix),
            Self::Text(_) => Err("text stands where a number is needed".into()),
        }
    }

    pub fn number(&self) -> Result<f64, String> {
        match self {
            Self::Number(value) => Ok(*value),
            Self::Matrix(matrix) if matrix.cells.len() == 1 => Ok(matrix.cells[0]),
            _ => Err("a single number is needed".into()),
        }
    }
}

impl From<Matrix> for Value {
    fn from(matrix: Matrix) -> Self {
        Self::Matrix(Rc::new(matrix))
    }
}

/// How many more cells the file may make. It bounds both time and memory.
pub(super) struct CellBudget(pub usize);

impl CellBudget {
    pub fn spend(&mut self, rows: usize, columns: usize) -> Result<(), String> {
        self.0 = self.0.saturating_sub(rows.max(1).saturating_mul(columns.max(1)));
        if self.0 == 0 { Err("the file makes too many numbers".into()) } else { Ok(()) }
    }

    pub fn make(
        &mut self,
        rows: usize,
        columns: usize,
        cell: impl Fn(usize, usize) -> f64,
    ) -> Result<Matrix, String> {
        self.spend(rows, columns)?;
        Ok(Matrix::new(rows, columns, cell))
    }

    /// Applies `operation` cell by cell.
    pub fn combine(
        &mut self,
        left: Value,
        right: Value,
        logical: bool,
        operation: fn(f64, f64) -> f64,
    ) -> Result<Value, String> {
        if let (Value::Number(left), Value::Number(right), false) = (&left, &right, logical) {
            return Ok(Value::Number(operation(*left, *right)));
        }
        let (left, right) = (left.matrix()?, right.matrix()?);
        let size = |first: usize, second: usize| match (first, second) {
            (1, size) | (size, 1) => Ok(size),
            _ if first == second => Ok(first),
            _ => Err(format!(
                "sizes {}×{} and {}×{} do not match",
                left.rows, left.columns, right.rows, right.columns
            )),
        };
        let (rows, columns) = (size(left.rows, right.rows)?, size(left.columns, right.columns)?);
        let matrix = self.make(rows, columns, |row, column| {
            operation(left.spread(row, column), right.spread(row, column))
        })?;
        Ok(Matrix { logical, ..matrix }.into())
    }
}

/// The positions, from 0, that a subscript selects among `size`. `None` is the colon.
pub(super) fn positions(
    subscript: &Option<Value>,
    size: usize,
    may_grow: bool,
    budget: &mut CellBudget,
) -> Result<Vec<usize>, String> {
    let Some(subscript) = subscript else { return budget.spend(size, 1).map(|()| (0..size).collect()) };
    let subscript = subscript.clone().matrix()?;
    budget.spend(subscript.cells.len(), 1)?;
    let chosen = subscript.by_columns().enumerate().filter(|(_, value)| !subscript.logical || *value != 0.0);
    let last = if may_grow { 1e9 } else { size as f64 };
    let position = |index: f64| match index.fract() == 0.0 && (1.0..=last).contains(&index) {
        true => Ok(index as usize - 1),
        false => Err(format!("the index {} is not a whole number from 1 to {size}", figure(index))),
    };
    let indices = chosen.map(|(index, value)| if subscript.logical { index as f64 + 1.0 } else { value });
    indices.map(position).collect()
}

/// `matrix(subscripts)`.
pub(super) fn select(
    matrix: &Matrix,
    subscripts: &[Option<Value>],
    budget: &mut CellBudget,
) -> Result<Matrix, String> {
    let selected = match subscripts {
        [subscript] => {
            let chosen = positions(subscript, matrix.cells.len(), false, budget)?;
            let (rows, columns) =
                if matrix.rows == 1 && subscript.is_some() { (1, chosen.len()) } else { (chosen.len(), 1) };
            budget.make(rows, columns, |row, column| matrix.cells[matrix.position(chosen[row + column])])?
        }
        [rows, columns] => {
            let rows = positions(rows, matrix.rows, false, budget)?;
            let columns = positions(columns, matrix.columns, false, budget)?;
            budget.make(rows.len(), columns.len(), |row, column| matrix.at(rows[row], columns[column]))?
        }
        _ => return Err("a matrix takes one or two subscripts".into()),
    };
    Ok(Matrix { logical: matrix.logical, ..selected })
}

fn delete_rows(matrix: &mut Matrix, rows: &[usize], budget: &mut CellBudget) -> Result<(), String> {
    let mut kept = vec![true; matrix.rows];
    rows.iter().for_each(|&row| kept[row] = false);
    let kept: Vec<_> = (0..matrix.rows).filter(|&row| kept[row]).collect();
    let lines = kept.iter().filter_map(|&row| matrix.lines.get(row).copied()).collect();
    budget.spend(matrix.rows, 1)?;
    let shorter = budget.make(kept.len(), matrix.columns, |row, column| matrix.at(kept[row], column))?;
    *matrix = Matrix { lines, ..shorter };
    Ok(())
}

/// `matrix(subscripts) = value`. The matrix grows as needed, and `[]` deletes rows.
pub(super) fn assign(
    matrix: &mut Matrix,
    subscripts: &[Option<Value>],
    value: &Matrix,
    budget: &mut CellBudget,
) -> Result<(), String> {
    let misfit =
        || format!("a {}×{} value does not fit the place that it is assigned to", value.rows, value.columns);
    matrix.logical &= value.logical;
    let [rows, columns] = subscripts else {
        let [subscript] = subscripts else { return Err("a matrix takes one or two subscripts".into()) };
        let chosen = positions(subscript, matrix.cells.len(), false, budget)?;
        if value.cells.len() != 1 && value.cells.len() != chosen.len() {
            return Err(misfit());
        }
        for (index, &target) in chosen.iter().enumerate() {
            let target = matrix.position(target);
            matrix.cells[target] = value.cells[value.position(index % value.cells.len())];
        }
        return Ok(());
    };
    let deleting = (value.rows, value.columns) == (0, 0) && columns.is_none();
    let rows = positions(rows, matrix.rows, !deleting, budget)?;
    if deleting {
        return delete_rows(matrix, &rows, budget);
    }
    let width = if matrix.cells.is_empty() { value.columns } else { matrix.columns };
    let columns = positions(columns, width, true, budget)?;
    let is_vector = |rows: usize, columns: usize| rows.min(columns) <= 1;
    let vectors = is_vector(rows.len(), columns.len()) && is_vector(value.rows, value.columns);
    let fits = (value.rows, value.columns) == (rows.len(), columns.len())
        || (vectors && value.cells.len() == rows.len() * columns.len());
    if value.cells.len() != 1 && !fits {
        return Err(misfit());
    }
    let needed = |chosen: &[usize], size: usize| chosen.iter().fold(size, |size, index| size.max(index + 1));
    let (height, width) = (needed(&rows, matrix.rows), needed(&columns, matrix.columns));
    if (height, width) != (matrix.rows, matrix.columns) {
        let old = |row, column| {
            if row < matrix.rows && column < matrix.columns { matrix.at(row, column) } else { 0.0 }
        };
        let grown = budget.make(height, width, old)?;
        *matrix = Matrix { lines: std::mem::take(&mut matrix.lines), ..grown };
    }
    budget.spend(rows.len(), columns.len())?;
    for (down, row) in rows.iter().enumerate() {
        for (across, column) in columns.iter().enumerate() {
            matrix.cells[row * width + column] =
                value.cells[(down * columns.len() + across) % value.cells.len()];
        }
    }
    Ok(())
}
