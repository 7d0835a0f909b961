//! Runs a case file's statements. One that could change the data is applied or refused, never skipped.

use std::collections::HashMap;
use std::rc::Rc;

use super::builtins;
use super::expression::Evaluator;
use super::matrix::{CellBudget, Matrix, Value, assign};
use ducagrid_model::wording::quote;
use ducagrid_model::{Limits, Refusal};

/// The fields that make the case.
const USED: [&str; 6] = ["version", "baseMVA", "bus", "gen", "branch", "gencost"];
/// Fields with a user's own constraints and costs, which change the optimum.
const EXTENSIONS: [&str; 2] = ["A", "N"];
/// Fields that MATPOWER itself uses only on request.
const OPTIONAL: [&str; 4] = ["dcline", "reserves", "if", "softlims"];
const HARMLESS: [&str; 7] = ["define_constants", "disp", "fprintf", "warning", "clc", "format", "more"];
const BLOCKS: [&str; 6] = ["if", "for", "parfor", "while", "switch", "try"];

/// What a file leaves behind.
pub(super) struct Script<'a> {
    evaluator: Evaluator<'a>,
    /// The variable that holds the case.
    output: &'a str,
    pub name: Option<&'a str>,
    /// The optional fields that were set, with their lines.
    pub ignored: HashMap<&'a str, usize>,
    /// How many `if` blocks are open.
    open_blocks: usize,
}

impl<'a> Script<'a> {
    pub fn run(text: &'a str, limits: &Limits) -> Result<Self, Refusal> {
        let most = limits.max_pieces().saturating_mul(8);
        let evaluator = Evaluator::new(text, CellBudget(most));
        let mut script =
            Self { evaluator, output: "mpc", name: None, ignored: HashMap::new(), open_blocks: 0 };
        while script.evaluator.source.next_statement() {
            match script.statement() {
                Ok(true) => {}
                Ok(false) => break,
                Err(_) if script.evaluator.budget.0 == 0 => {
                    return Err(limits.too_many(most, "cells and operations"));
                }
                Err(why) => {
                    let cure =
                        "correct it, or load the case in MATPOWER and write plain tables with savecase";
                    let message = format!("{why}; {cure}");
                    return Err(Refusal::at(format!("line {}", script.evaluator.source.line), message));
                }
            }
        }
        Ok(script)
    }

    pub fn field(&self, name: &str) -> Option<&Value> {
        self.evaluator.variables.get(format!("{}.{name}", self.output).as_str())
    }

    /// Runs one statement, and tells whether the case's function goes on.
    fn statement(&mut self) -> Result<bool, String> {
        self.evaluator.budget.spend(16, 1)?;
        let source = &mut self.evaluator.source;
        if source.eat("[") {
            self.indices()?;
            return self.finish();
        }
        let name =
            source.name().ok_or_else(|| format!("expected a statement but found {}", source.found()))?;
        match name {
            "function" if self.name.is_none() && self.evaluator.variables.is_empty() => self.header()?,
            "function" | "return" | "endfunction" => return Ok(false),
            "end" | "endif" if self.open_blocks == 0 => self.last_end()?,
            "end" | "endif" => self.open_blocks -= 1,
            "if" => return self.branch().map(|()| true),
            "else" | "elseif" if self.open_blocks > 0 => {
                self.open_blocks -= 1;
                while !matches!(self.skip_branch()?, "end" | "endif") {}
            }
            _ if BLOCKS.contains(&name) => return Err(format!("this reader does not run '{name}' blocks")),
            _ if HARMLESS.contains(&name) && !self.assigns() => self.evaluator.source.skip_statement()?,
            "clear" | "close" if self.evaluator.variables.is_empty() => {
                self.evaluator.source.skip_statement()?
            }
            _ => self.assignment(name)?,
        }
        self.finish()
    }

    fn assigns(&self) -> bool {
        let mut ahead = self.evaluator.source;
        ahead.expect("=").is_ok()
    }

    fn finish(&mut self) -> Result<bool, String> {
        let source = &mut self.evaluator.source;
        match source.at_statement_end() {
            true => Ok(true),
            false => Err(format!("expected the statement's end but found {}", source.found())),
        }
    }

    /// After the `end` of the case's function, only other functions may follow.
    fn last_end(&self) -> Result<(), String> {
        let mut ahead = self.evaluator.source;
        if ahead.next_statement() && ahead.word() != Some("function") {
            return Err("this 'end' closes no block, and statements follow it".into());
        }
        Ok(())
    }

    fn header(&mut self) -> Result<(), String> {
        let source = &mut self.evaluator.source;
        source.spaces();
        let bracket = source.eat("[");
        source.spaces();
        let output = source.word().filter(|_| !bracket || source.expect("]").is_ok());
        self.output =
            output.ok_or("the function returns separate tables, as in version 1, and not one struct")?;
        source.expect("=")?;
        source.spaces();
        self.name = Some(source.word().unwrap_or("case"));
        source.skip_statement()
    }

    /// `[PQ, PV, …] = idx_bus`, after its bracket.
    fn indices(&mut self) -> Result<(), String> {
        let (source, mut names) = (&mut self.evaluator.source, Vec::new());
        while names.len() < 32 {
            while source.spaces() || source.eat(",") {}
            match source.word() {
                None if !source.eat("~") => break,
                name => names.push(name),
            }
        }
        source.expect("]")?;
        source.expect("=")?;
        source.spaces();
        let function = source.word().unwrap_or_default();
        source.eat("()");
        let values = builtins::indices(function).ok_or_else(|| builtins::unknown(function))?;
        self.evaluator.budget.spend(names.len(), 16)?;
        let named =
            names.into_iter().zip(values).filter_map(|(name, value)| Some((name?, Value::Number(value))));
        self.evaluator.variables.extend(named);
        Ok(())
    }

    /// After `if`: moves into the branch that is taken, or past the block.
    fn branch(&mut self) -> Result<(), String> {
        loop {
            let condition = self.evaluator.expression()?.matrix()?;
            self.evaluator.budget.spend(condition.rows, condition.columns)?;
            let holds = !condition.cells.is_empty() && condition.cells.iter().all(|&cell| cell != 0.0);
            match if holds { "else" } else { self.skip_branch()? } {
                "elseif" => {}
                next => {
                    self.open_blocks += usize::from(next == "else");
                    return Ok(());
                }
            }
        }
    }

    /// Moves past the statements of a branch that is not taken, and gives the word that ends it.
    fn skip_branch(&mut self) -> Result<&'a str, String> {
        let (source, mut depth) = (&mut self.evaluator.source, 0_usize);
        while source.next_statement() {
            match source.name().unwrap_or_default() {
                word @ ("end" | "endif" | "else" | "elseif") if depth == 0 => return Ok(word),
                "end" | "endif" | "endfor" | "endwhile" if depth > 0 => depth -= 1,
                "else" => continue,
                word => depth += usize::from(BLOCKS.contains(&word)),
            }
            source.skip_statement()?;
        }
        Err("an 'if' has no 'end'".into())
    }

    fn assignment(&mut self, name: &'a str) -> Result<(), String> {
        let field = name.strip_prefix(self.output).and_then(|rest| rest.strip_prefix('.')?.split('.').next());
        let evaluator = &mut self.evaluator;
        evaluator.source.spaces();
        if name == self.output {
            let fresh = evaluator.variables.is_empty() && evaluator.source.expect("=").is_ok();
            evaluator.source.spaces();
            if fresh && ["struct()", "struct", "[]"].iter().any(|empty| evaluator.source.eat(empty)) {
                return Ok(());
            }
            return Err(format!("this reader cannot apply a statement that changes all of {}", quote(name)));
        }
        if let Some(field) = field.filter(|field| !USED.contains(field)) {
            // Other fields are worked out if they can be, since a later statement may use them.
            let (line, before) = (evaluator.source.line, evaluator.source);
            if store(evaluator, name, false).is_err() || !evaluator.source.at_statement_end() {
                evaluator.recover(before);
                evaluator.variables.remove(name);
                evaluator.source.skip_statement()?;
            }
            let empty = matches!(evaluator.variables.get(name), Some(Value::Matrix(matrix)) if matrix.cells.is_empty());
            if EXTENSIONS.contains(&field) && !empty {
                evaluator.source.line = line;
                return Err(format!("{} adds constraints or costs that a case cannot hold", quote(name)));
            }
            if OPTIONAL.contains(&field) && !empty {
                self.ignored.entry(field).or_insert(line);
            }
            return Ok(());
        }
        store(evaluator, name, field == Some("gencost"))
    }
}

/// `name = …` or `name(…) = …`, after the name.
fn store<'a>(evaluator: &mut Evaluator<'a>, name: &'a str, ragged: bool) -> Result<(), String> {
    let known = evaluator.variables.get(name).cloned();
    let subscripts = match evaluator.source.eat("(") {
        true => Some(evaluator.subscripts(Some(&*known.map_or_else(|| Ok(Rc::default()), Value::matrix)?))?),
        false => None,
    };
    if evaluator.source.expect("=").is_err() {
        return Err(format!("this reader cannot tell what {} does here", quote(name)));
    }
    evaluator.ragged = ragged;
    let mut value = evaluator.expression()?;
    if let Some(subscripts) = subscripts {
        let mut target: Rc<Matrix> =
            evaluator.variables.remove(name).map_or_else(|| Ok(Rc::default()), Value::matrix)?;
        if Rc::strong_count(&target) > 1 {
            evaluator.budget.spend(target.rows, target.columns)?;
        }
        assign(Rc::make_mut(&mut target), &subscripts, &*value.matrix()?, &mut evaluator.budget)?;
        value = Value::Matrix(target);
    }
    evaluator.variables.insert(name, value);
    Ok(())
}
