//! A connection to the database that gives results as Grafana sees them.

use std::cell::RefCell;

use chrono::{DateTime, Utc};
use serde_json::Value;
use sqlx::postgres::{PgConnectOptions, PgRow};
use sqlx::{AssertSqlSafe, Column, Connection, PgConnection, Row, TypeInfo};
use tokio::runtime::Runtime;

/// A time is a number of seconds since 1970.
#[derive(Clone, Debug, PartialEq)]
pub enum Cell {
    Null,
    Number(f64),
    Text(String),
}

impl From<f64> for Cell {
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

/// A value from the API. A time becomes its seconds.
impl From<&Value> for Cell {
    fn from(value: &Value) -> Self {
        match value {
            Value::Null => Self::Null,
            Value::String(text) => match text.parse::<DateTime<Utc>>() {
                Ok(time) => Self::Number(time.timestamp_micros() as f64 / 1e6),
                Err(_) => text.as_str().into(),
            },
            value => value.as_f64().expect("a number or a time").into(),
        }
    }
}

impl Cell {
    pub fn number(&self) -> f64 {
        let Self::Number(number) = self else { panic!("{self:?} is no number") };
        *number
    }

    pub fn text(&self) -> &str {
        let Self::Text(text) = self else { panic!("{self:?} is no text") };
        text
    }
}

/// A result. One without rows has no columns either.
#[derive(Debug)]
pub struct Frame {
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Cell>>,
}

pub struct Reader {
    connection: RefCell<PgConnection>,
    runtime: Runtime,
}

impl Reader {
    pub fn connect(options: &PgConnectOptions) -> sqlx::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        Ok(Self { connection: runtime.block_on(PgConnection::connect_with(options))?.into(), runtime })
    }

    /// As Grafana's role, on the loopback port of a private cluster.
    pub fn as_grafana(port: u16, password: &str) -> sqlx::Result<Self> {
        let options =
            PgConnectOptions::new_without_pgpass().host("127.0.0.1").port(port).database("ducagrid");
        Self::connect(&options.username("ducagrid_grafana").password(password))
    }

    pub fn query(&self, sql: &str) -> sqlx::Result<Frame> {
        let mut connection = self.connection.borrow_mut();
        let rows = self.runtime.block_on(sqlx::raw_sql(AssertSqlSafe(sql)).fetch_all(&mut *connection))?;
        let columns =
            rows.first().map_or(&[][..], Row::columns).iter().map(|column| column.name().into()).collect();
        Ok(Frame {
            columns,
            rows: rows.iter().map(|row| (0..row.len()).map(|index| cell(row, index)).collect()).collect(),
        })
    }
}

fn cell(row: &PgRow, index: usize) -> Cell {
    let Some(text) = row.get_unchecked::<Option<&str>, _>(index) else { return Cell::Null };
    match row.column(index).type_info().name() {
        "TIMESTAMPTZ" => Cell::Number(row.get::<DateTime<Utc>, _>(index).timestamp_micros() as f64 / 1e6),
        "FLOAT8" | "NUMERIC" | "INT8" | "INT4" => Cell::Number(text.parse().unwrap()),
        _ => Cell::Text(text.into()),
    }
}
