//! The functions and constants that case files use.

use super::matrix::{CellBudget, Matrix, Value};
use ducagrid_model::wording::quote;

/// What `idx_bus` and its like return, in order, each with the column that it stands for.
const INDICES: [(&str, &str); 4] = [
    (
        "idx_bus",
        "PQ=1 PV=2 REF=3 NONE=4 BUS_I=1 BUS_TYPE=2 PD=3 QD=4 GS=5 BS=6 BUS_AREA=7 VM=8 VA=9 BASE_KV=10 ZONE=11 \
         VMAX=12 VMIN=13 LAM_P=14 LAM_Q=15 MU_VMAX=16 MU_VMIN=17",
    ),
    (
        "idx_brch",
        "F_BUS=1 T_BUS=2 BR_R=3 BR_X=4 BR_B=5 RATE_A=6 RATE_B=7 RATE_C=8 TAP=9 SHIFT=10 BR_STATUS=11 PF=14 QF=15 \
         PT=16 QT=17 MU_SF=18 MU_ST=19 ANGMIN=12 ANGMAX=13 MU_ANGMIN=20 MU_ANGMAX=21",
    ),
    (
        "idx_gen",
        "GEN_BUS=1 PG=2 QG=3 QMAX=4 QMIN=5 VG=6 MBASE=7 GEN_STATUS=8 PMAX=9 PMIN=10 MU_PMAX=22 MU_PMIN=23 \
         MU_QMAX=24 MU_QMIN=25 PC1=11 PC2=12 QC1MIN=13 QC1MAX=14 QC2MIN=15 QC2MAX=16 RAMP_AGC=17 RAMP_10=18 \
         RAMP_30=19 RAMP_Q=20 APF=21",
    ),
    ("idx_cost", "PW_LINEAR=1 POLYNOMIAL=2 MODEL=1 STARTUP=2 SHUTDOWN=3 NCOST=4 COST=5"),
];

fn pairs(list: &'static str) -> impl Iterator<Item = (&'static str, f64)> {
    let pairs = list.split(' ').filter_map(|pair| pair.split_once('='));
    pairs.filter_map(|(name, value)| Some((name, value.parse().ok()?)))
}

/// The values that the index function `name` returns.
pub(super) fn indices(name: &str) -> Option<impl Iterator<Item = f64>> {
    let (_, list) = INDICES.iter().find(|(function, _)| *function == name)?;
    Some(pairs(list).map(|(_, value)| value))
}

pub(super) fn constant(name: &str) -> Option<f64> {
    match name {
        "Inf" | "inf" => Some(f64::INFINITY),
        "NaN" | "nan" => Some(f64::NAN),
        "pi" => Some(std::f64::consts::PI),
        "eps" => Some(f64::EPSILON),
        "true" => Some(1.0),
        "false" => Some(0.0),
        _ => Some(INDICES.iter().flat_map(|(_, list)| pairs(list)).find(|(known, _)| *known == name)?.1),
    }
}

pub(super) fn unknown(name: &str) -> String {
    format!("{} is not a variable or a function that this reader knows", quote(name))
}

fn cell_by_cell(name: &str) -> Option<fn(f64, f64) -> f64> {
    Some(match name {
        "abs" => |x, _| x.abs(),
        "sqrt" => |x, _| x.sqrt(),
        "exp" => |x, _| x.exp(),
        "log" => |x, _| x.ln(),
        "log10" => |x, _| x.log10(),
        "sin" => |x, _| x.sin(),
        "cos" => |x, _| x.cos(),
        "tan" => |x, _| x.tan(),
        "asin" => |x, _| x.asin(),
        "acos" => |x, _| x.acos(),
        "atan" => |x, _| x.atan(),
        "round" => |x, _| x.round(),
        "floor" => |x, _| x.floor(),
        "ceil" => |x, _| x.ceil(),
        "isinf" => |x, _| f64::from(x.is_infinite()),
        "isnan" => |x, _| f64::from(x.is_nan()),
        _ => return None,
    })
}

pub(super) fn call(name: &str, arguments: &[Value], budget: &mut CellBudget) -> Result<Value, String> {
    let count = |size: usize| Ok(Value::Number(size as f64));
    let matrix = |index: usize| arguments[index].clone().matrix();
    if let (Some(operation), [argument]) = (cell_by_cell(name), arguments) {
        return budget.combine(argument.clone(), Value::Number(0.0), name.starts_with("is"), operation);
    }
    match (name, arguments) {
        ("min", [left, right]) => budget.combine(left.clone(), right.clone(), false, f64::min),
        ("max", [left, right]) => budget.combine(left.clone(), right.clone(), false, f64::max),
        ("min" | "max" | "sum", [_]) => {
            let matrix = matrix(0)?;
            budget.spend(matrix.rows, matrix.columns)?;
            let cells = matrix.cells.iter().copied();
            let result = match name {
                _ if matrix.rows.min(matrix.columns) > 1 => None,
                "min" => cells.reduce(f64::min),
                "max" => cells.reduce(f64::max),
                _ => Some(cells.sum()),
            };
            let misfit = || format!("this reader takes '{name}' of one row or column only");
            result.map(Value::Number).ok_or_else(misfit)
        }
        ("zeros" | "ones", [size, ..]) if arguments.len() <= 2 => {
            let size = size.clone().matrix()?;
            let (rows, columns) = match (&size.cells[..], arguments.get(1)) {
                (&[rows], Some(columns)) => (rows, columns.number()?),
                (&[rows, columns], None) => (rows, columns),
                (&[side], None) => (side, side),
                _ => return Err(format!("'{name}' needs a number of rows and of columns")),
            };
            Ok(budget.make(rows as usize, columns as usize, |_, _| f64::from(name == "ones"))?.into())
        }
        ("size", [_]) => {
            let matrix = matrix(0)?;
            Ok(Matrix::new(1, 2, |_, side| [matrix.rows, matrix.columns][side] as f64).into())
        }
        ("size", [_, side]) if side.number()? == 1.0 => count(matrix(0)?.rows),
        ("size", [_, side]) if side.number()? == 2.0 => count(matrix(0)?.columns),
        ("numel", [_]) => count(matrix(0)?.cells.len()),
        ("isempty", [_]) => count(matrix(0)?.cells.is_empty().into()),
        ("length", [_]) => count(matrix(0).map(|of| of.rows.max(of.columns).min(of.cells.len()))?),
        ("find", [_]) => {
            let matrix = matrix(0)?;
            budget.spend(matrix.rows, matrix.columns)?;
            let found: Vec<_> =
                (1..).zip(matrix.by_columns()).filter(|(_, value)| *value != 0.0).map(|(at, _)| at).collect();
            let (rows, columns) = if matrix.rows == 1 { (1, found.len()) } else { (found.len(), 1) };
            Ok(Matrix::new(rows, columns, |row, column| f64::from(found[row + column])).into())
        }
        _ => Err(unknown(name)),
    }
}
