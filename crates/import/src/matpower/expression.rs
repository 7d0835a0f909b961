//! Evaluates MATLAB expressions as it reads them, by precedence climbing.

use std::collections::HashMap;

use super::builtins;
use super::matrix::{CellBudget, Matrix, Value, select};
use super::source::SourceText;

const DEEPEST: usize = 48;
const RANGE: u8 = 5;
const POWER: u8 = 8;

type Operation = fn(f64, f64) -> f64;

/// Binary operators with their precedence. A longer one comes before its prefix.
const OPERATORS: [(&str, u8, Operation); 20] = [
    ("||", 0, |a, b| f64::from(a != 0.0 || b != 0.0)),
    ("&&", 1, |a, b| f64::from(a != 0.0 && b != 0.0)),
    ("|", 2, |a, b| f64::from(a != 0.0 || b != 0.0)),
    ("&", 3, |a, b| f64::from(a != 0.0 && b != 0.0)),
    ("==", 4, |a, b| f64::from(a == b)),
    ("~=", 4, |a, b| f64::from(a != b)),
    ("!=", 4, |a, b| f64::from(a != b)),
    ("<=", 4, |a, b| f64::from(a <= b)),
    (">=", 4, |a, b| f64::from(a >= b)),
    ("<", 4, |a, b| f64::from(a < b)),
    (">", 4, |a, b| f64::from(a > b)),
    (":", RANGE, |a, _| a),
    ("+", 6, |a, b| a + b),
    ("-", 6, |a, b| a - b),
    (".*", 7, |a, b| a * b),
    ("./", 7, |a, b| a / b),
    ("*", 7, |a, b| a * b),
    ("/", 7, |a, b| a / b),
    (".^", POWER, f64::powf),
    ("^", POWER, f64::powf),
];

pub(super) struct Evaluator<'a> {
    pub source: SourceText<'a>,
    pub variables: HashMap<&'a str, Value>,
    pub budget: CellBudget,
    /// Whether rows may differ in length. Short ones are then filled with NaN.
    pub ragged: bool,
    /// Whether a space separates cells here.
    in_brackets: bool,
    /// What `end` means here.
    end: Option<usize>,
    depth: usize,
}

impl<'a> Evaluator<'a> {
    pub fn new(text: &'a str, budget: CellBudget) -> Self {
        let (source, variables) = (SourceText::new(text), HashMap::new());
        Self { source, variables, budget, ragged: false, in_brackets: false, end: None, depth: 0 }
    }

    /// Goes back to `source` after an expression has failed.
    pub fn recover(&mut self, source: SourceText<'a>) {
        (self.source, self.depth) = (source, 0);
    }

    pub fn expression(&mut self) -> Result<Value, String> {
        self.binding(0)
    }

    /// Reads with spaces separating cells or not, and restores the context after.
    fn within<T>(
        &mut self,
        brackets: bool,
        read: impl FnOnce(&mut Self) -> Result<T, String>,
    ) -> Result<T, String> {
        let outer = (self.in_brackets, self.end);
        self.in_brackets = brackets;
        let value = read(self);
        (self.in_brackets, self.end) = outer;
        value
    }

    /// Takes the next operator, if it binds at least as tightly as `least`.
    fn operator(&mut self, least: u8) -> Option<(&'static str, u8, Operation)> {
        let mut ahead = self.source;
        let spaced = ahead.spaces();
        ahead.peek().filter(|byte| b"|&=~!<>:+-.*/^".contains(byte))?;
        let operator = *OPERATORS.iter().find(|(text, ..)| ahead.eat(text))?;
        // `[1 -2]` is two cells, and `[1 - 2]` is one.
        let is_sign = self.in_brackets && spaced && matches!(operator.0, "+" | "-") && !ahead.spaces();
        (operator.1 >= least && !is_sign).then(|| {
            self.source = ahead;
            operator
        })
    }

    /// An expression whose operators bind at least as tightly as `least`.
    fn binding(&mut self, least: u8) -> Result<Value, String> {
        self.depth += 1;
        if self.depth > DEEPEST {
            return Err(format!("the expression is nested deeper than the limit of {DEEPEST}"));
        }
        let mut left = self.unary(least)?;
        while let Some((text, precedence, operation)) = self.operator(least) {
            let right = self.binding(precedence + 1)?;
            let scalar = |value: &Value| value.number().is_ok();
            let cell_by_cell = match text {
                "*" => scalar(&left) || scalar(&right),
                "/" => scalar(&right),
                "^" => scalar(&left) && scalar(&right),
                _ => true,
            };
            left = match precedence {
                RANGE => self.range(&left, &right)?,
                _ if cell_by_cell => self.budget.combine(left, right, precedence < RANGE, operation)?,
                _ => return Err(format!("this reader has no matrix algebra, but it has '.{text}'")),
            };
        }
        self.depth -= 1;
        Ok(left)
    }

    fn range(&mut self, first: &Value, second: &Value) -> Result<Value, String> {
        let (first, second) = (first.number()?, second.number()?);
        let (step, last) = match self.operator(RANGE) {
            Some(_) => (second, self.binding(RANGE + 1)?.number()?),
            None => (1.0, second),
        };
        let count = if step == 0.0 { 0 } else { ((last - first) / step + 1.0 + 1e-10) as usize };
        Ok(self.budget.make(1, count, |_, index| first + step * index as f64)?.into())
    }

    fn unary(&mut self, least: u8) -> Result<Value, String> {
        self.source.spaces();
        let (logical, operation): (bool, Operation) = match self.source.peek() {
            Some(b'-') => (false, |x, _| -x),
            Some(b'+') => (false, |x, _| x),
            Some(b'~' | b'!') => (true, |x, _| f64::from(x == 0.0)),
            _ => return self.transposed(),
        };
        _ = ["-", "+", "~", "!"].iter().any(|sign| self.source.eat(sign));
        let operand = self.binding(least.max(POWER))?;
        self.budget.combine(operand, Value::Number(0.0), logical, operation)
    }

    fn transposed(&mut self) -> Result<Value, String> {
        let mut value = self.primary()?;
        while self.source.eat("'") || self.source.eat(".'") {
            let matrix = value.matrix()?;
            let turned =
                self.budget.make(matrix.columns, matrix.rows, |row, column| matrix.at(column, row))?;
            value = Matrix { logical: matrix.logical, ..turned }.into();
        }
        Ok(value)
    }

    fn primary(&mut self) -> Result<Value, String> {
        let is_numeral = matches!(self.source.peek(), Some(b'0'..=b'9' | b'.'));
        if is_numeral && let Some(number) = self.source.number() {
            return Ok(Value::Number(number));
        }
        if matches!(self.source.peek(), Some(b'\'' | b'"')) {
            return Ok(Value::Text(self.source.text()?.into()));
        }
        if self.source.eat("[") {
            return self.within(true, Self::table).map(Value::from);
        }
        if self.source.eat("(") {
            let value = self.within(false, Self::expression)?;
            return self.source.expect(")").map(|()| value);
        }
        let name = self.source.name();
        let name = name.ok_or_else(|| format!("expected a number but found {}", self.source.found()))?;
        if !self.in_brackets {
            self.source.spaces();
        }
        match (self.variables.get(name).cloned(), self.source.eat("(")) {
            (Some(value), false) => Ok(value),
            (Some(value), true) => {
                let matrix = value.matrix()?;
                let subscripts = self.subscripts(Some(&matrix))?;
                select(&matrix, &subscripts, &mut self.budget).map(Value::from)
            }
            (None, true) => {
                let arguments: Option<Vec<_>> = self.subscripts(None)?.into_iter().collect();
                builtins::call(name, &arguments.ok_or_else(|| builtins::unknown(name))?, &mut self.budget)
            }
            (None, false) => {
                let end = if name == "end" { self.end.map(|end| end as f64) } else { None };
                // Looking a constant up takes as long as making this many cells.
                self.budget.spend(128, 1)?;
                let value = end.or_else(|| builtins::constant(name));
                value.map(Value::Number).ok_or_else(|| builtins::unknown(name))
            }
        }
    }

    /// What stands between an opening bracket, already read, and its closing one. `None` is a colon.
    pub fn subscripts(&mut self, of: Option<&Matrix>) -> Result<Vec<Option<Value>>, String> {
        self.within(false, |evaluator| {
            let mut subscripts = Vec::new();
            loop {
                if let Some(matrix) = of {
                    // In a subscript that stands alone, `end` counts all cells.
                    let alone = subscripts.is_empty() && !evaluator.has_second_subscript()?;
                    let side = if subscripts.is_empty() { matrix.rows } else { matrix.columns };
                    evaluator.end = Some(if alone { matrix.cells.len() } else { side });
                }
                evaluator.source.spaces();
                subscripts.push(if evaluator.source.eat(":") { None } else { Some(evaluator.expression()?) });
                evaluator.source.spaces();
                if subscripts.len() == 3 || !evaluator.source.eat(",") {
                    return evaluator.source.expect(")").map(|()| subscripts);
                }
            }
        })
    }

    fn has_second_subscript(&mut self) -> Result<bool, String> {
        let mut depth = 0_usize;
        let stop = self.source.rest.bytes().position(|byte| {
            let stops = depth == 0 && matches!(byte, b',' | b')');
            depth = (depth + usize::from(matches!(byte, b'(' | b'[')))
                .saturating_sub(usize::from(matches!(byte, b')' | b']')));
            stops
        });
        self.budget.spend(stop.unwrap_or(self.source.rest.len()), 1)?;
        Ok(stop.is_some_and(|at| self.source.rest.as_bytes()[at] == b','))
    }

    /// The rows of `[ … ]`, after its opening bracket.
    fn table(&mut self) -> Result<Matrix, String> {
        let (mut table, mut lengths) = (Matrix { logical: true, ..Matrix::default() }, Vec::new());
        let (opened, mut parts) = (self.source.line, Vec::new());
        loop {
            while self.source.spaces() || self.source.line_break() || self.source.eat(";") {}
            if self.source.eat("]") {
                break;
            }
            if self.source.rest.is_empty() || self.starts_assignment() {
                self.source.line = opened;
                return Err("the '[' is never closed".into());
            }
            let line = self.source.line;
            parts.clear();
            while !self.at_row_end() {
                self.budget.spend(4, 1)?;
                parts.push(self.expression()?);
                if !(self.source.spaces() | self.source.eat(",") || self.at_row_end()) {
                    let found = self.source.found();
                    return Err(format!("expected a space or a comma after a cell but found {found}"));
                }
                self.source.spaces();
            }
            let (height, width) = self.append(&parts, &mut table)?;
            if !self.ragged && height > 0 && lengths.first().is_some_and(|&first| first != width) {
                self.source.line = line;
                let (line, cells) = (table.lines[0], lengths[0]);
                return Err(format!("this row has {width} cells and the first, in line {line}, has {cells}"));
            }
            self.budget.spend(height, 2)?;
            lengths.extend(std::iter::repeat_n(width, height));
            table.lines.extend(std::iter::repeat_n(line, height));
        }
        (table.rows, table.columns) = (lengths.len(), lengths.iter().copied().max().unwrap_or(0));
        if table.cells.len() != table.rows * table.columns {
            self.budget.spend(table.rows, table.columns)?;
            let mut written = std::mem::take(&mut table.cells).into_iter();
            for length in lengths {
                let padded = written.by_ref().take(length).chain(std::iter::repeat(f64::NAN));
                table.cells.extend(padded.take(table.columns));
            }
        }
        Ok(table)
    }

    fn at_row_end(&self) -> bool {
        matches!(self.source.peek(), None | Some(b';' | b']' | b'\n' | b'\r'))
    }

    fn starts_assignment(&self) -> bool {
        let mut ahead = self.source;
        ahead.name().is_some() && ahead.expect("=").is_ok() && !ahead.eat("=")
    }

    /// Puts `parts` side by side below the table's cells, and gives their height and width.
    fn append(&mut self, parts: &[Value], table: &mut Matrix) -> Result<(usize, usize), String> {
        if parts.iter().all(|part| matches!(part, Value::Number(_))) {
            table.cells.extend(parts.iter().flat_map(Value::number));
            table.logical = false;
            return Ok((1, parts.len()));
        }
        let mut blocks = parts.iter().map(|part| part.clone().matrix()).collect::<Result<Vec<_>, _>>()?;
        blocks.retain(|block| !block.cells.is_empty());
        let (height, width) =
            (blocks.first().map_or(0, |block| block.rows), blocks.iter().map(|block| block.columns).sum());
        if blocks.iter().any(|block| block.rows != height) {
            return Err("the parts of this row differ in height".into());
        }
        self.budget.spend(height, width)?;
        table.logical &= blocks.iter().all(|block| block.logical);
        table.cells.extend((0..height).flat_map(|row| blocks.iter().flat_map(move |block| block.row(row))));
        Ok((height, width))
    }
}
