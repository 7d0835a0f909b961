//! MATLAB text: names, numbers, comments and the ends of statements.

use ducagrid_model::wording::quote;

#[derive(Clone, Copy)]
pub(super) struct SourceText<'a> {
    /// What is left to read.
    pub rest: &'a str,
    pub line: usize,
    /// Whether only spaces stand between the line's start and `rest`.
    fresh_line: bool,
}

impl<'a> SourceText<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { rest: text, line: 1, fresh_line: true }
    }

    pub fn peek(&self) -> Option<u8> {
        self.rest.bytes().next()
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        (self.rest, self.fresh_line) = (rest, false);
        taken
    }

    pub fn eat(&mut self, text: &str) -> bool {
        let found = self.rest.starts_with(text);
        if found {
            self.take(text.len());
        }
        found
    }

    pub fn expect(&mut self, text: &str) -> Result<(), String> {
        self.spaces();
        if self.eat(text) { Ok(()) } else { Err(format!("expected '{text}' but found {}", self.found())) }
    }

    /// What comes next, for a message.
    pub fn found(&self) -> String {
        let next: String =
            self.rest.chars().take_while(|letter| !"\r\n".contains(*letter)).take(24).collect();
        match (next.trim_end(), self.rest) {
            (_, "") => "the end of the file".into(),
            ("", _) => "the end of the line".into(),
            (next, _) => quote(next),
        }
    }

    fn rest_of_line(&mut self) -> &'a str {
        self.take(self.rest.bytes().position(|byte| matches!(byte, b'\n' | b'\r')).unwrap_or(self.rest.len()))
    }

    pub fn line_break(&mut self) -> bool {
        let found = matches!(self.peek(), Some(b'\n' | b'\r'));
        if found {
            self.take(if self.rest.starts_with("\r\n") { 2 } else { 1 });
            (self.line, self.fresh_line) = (self.line + 1, true);
        }
        found
    }

    /// Skips spaces, comments and continued line ends, and tells whether there were any.
    pub fn spaces(&mut self) -> bool {
        let before = self.rest.len();
        loop {
            match self.peek() {
                Some(b' ' | b'\t' | 0x0c | 0x1a) => self.rest = &self.rest[1..],
                Some(0xc2) if self.eat("\u{a0}") => {}
                Some(b'%' | b'#') => self.comment(),
                Some(b'`') if self.fresh_line && self.rest.starts_with("```") => _ = self.rest_of_line(),
                Some(b'.') if self.rest.starts_with("...") => {
                    self.rest_of_line();
                    self.line_break();
                }
                _ => return self.rest.len() < before,
            }
        }
    }

    fn comment(&mut self) {
        let alone = self.fresh_line;
        let mut depth = usize::from(matches!(self.rest_of_line().trim(), "%{" | "#{") && alone);
        while depth > 0 && self.line_break() {
            match self.rest_of_line().trim() {
                "%{" | "#{" => depth += 1,
                "%}" | "#}" => depth -= 1,
                _ => {}
            }
        }
    }

    pub fn word(&mut self) -> Option<&'a str> {
        self.peek().filter(u8::is_ascii_alphabetic)?;
        let length =
            self.rest.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || *byte == b'_').count();
        Some(self.take(length))
    }

    /// A name with its fields, such as `mpc.bus`.
    pub fn name(&mut self) -> Option<&'a str> {
        let start = self.rest;
        self.word()?;
        while matches!(self.rest.as_bytes(), [b'.', next, ..] if next.is_ascii_alphabetic()) {
            self.take(1);
            self.word();
        }
        Some(&start[..start.len() - self.rest.len()])
    }

    pub fn number(&mut self) -> Option<f64> {
        let bytes = self.rest.as_bytes();
        let digits =
            |from: usize| from + bytes[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        let mut end = digits(0);
        // In `2./x` and `2...` the dot belongs to what follows.
        let has_dot = bytes.get(end) == Some(&b'.');
        if has_dot && !matches!(bytes[end + 1..], [b'*' | b'/' | b'^', ..] | [b'.', b'.', ..]) {
            end = digits(end + 1);
        }
        let fortran = matches!(bytes.get(end), Some(b'd' | b'D'));
        if fortran || matches!(bytes.get(end), Some(b'e' | b'E')) {
            end = digits(end + 1 + usize::from(matches!(bytes.get(end + 1), Some(b'+' | b'-'))));
        }
        let text = &self.rest[..end];
        let value = if fortran { text.replace(['d', 'D'], "e").parse() } else { text.parse() }.ok()?;
        self.take(end);
        Some(value)
    }

    /// Text in the quotes that come next. A doubled quote stays doubled.
    pub fn text(&mut self) -> Result<&'a str, String> {
        let bytes = self.rest.as_bytes();
        let mut at = 1;
        while let Some(&byte) = bytes.get(at).filter(|byte| !b"\r\n".contains(byte)) {
            if byte == bytes[0] && bytes.get(at + 1) != Some(&byte) {
                return Ok(&self.take(at + 1)[1..at]);
            }
            at += if byte == bytes[0] { 2 } else { 1 };
        }
        Err("a quote is never closed".into())
    }

    pub fn at_statement_end(&mut self) -> bool {
        self.spaces();
        matches!(self.peek(), None | Some(b';' | b',' | b'\n' | b'\r'))
    }

    /// Moves to the next statement. False at the end of the file.
    pub fn next_statement(&mut self) -> bool {
        while self.spaces() || self.line_break() || self.eat(";") || self.eat(",") {}
        !self.rest.is_empty()
    }

    /// Moves past a statement without working it out.
    pub fn skip_statement(&mut self) -> Result<(), String> {
        let (mut depth, mut after_value, start) = (0_usize, false, self.line);
        loop {
            after_value &= !self.spaces();
            if depth == 0 && self.at_statement_end() {
                return Ok(());
            }
            let Some(letter) = self.rest.chars().next() else {
                self.line = start;
                return Err("a bracket is never closed".into());
            };
            match letter {
                '\n' | '\r' => _ = self.line_break(),
                '\'' | '"' if letter == '"' || !after_value => _ = self.text()?,
                // An assignment within brackets means that one was left open, and would swallow statements.
                '=' if depth > 0 && self.rest.starts_with("= [") => {
                    self.line = start;
                    return Err("a bracket is never closed".into());
                }
                _ => _ = self.take(letter.len_utf8()),
            }
            match letter {
                '(' | '[' | '{' => depth += 1,
                ')' | ']' | '}' => depth = depth.saturating_sub(1),
                _ => {}
            }
            after_value = letter.is_alphanumeric() || "_)]}'.".contains(letter);
        }
    }
}
