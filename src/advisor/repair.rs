//! Mending what pg_stat_statements does to a statement when it replaces constants by parameters.
//!
//! | Recorded | Fault | Mended |
//! |---|---|---|
//! | `interval $1`, `date $1` | a syntax error | `CAST($1 AS interval)` |
//! | `extract($1 FROM t)` | a syntax error | `extract(year FROM t)` |
//! | `SELECT f($1, t) ... GROUP BY f('day', t)` | the two keys differ | both have `'day'` |
//! | `t > now() - $1`, `sum(CASE ... THEN $1 END)` | no type, or the wrong one | types are tried |
//!
//! The result is only planned, so a wrong guess can do no more than make the advice worse.

use std::cmp::Reverse;

use pgrx::pg_sys::{BOOLOID, INT4OID, INTERVALOID, Oid, TEXTOID, TIMESTAMPTZOID, UUIDOID};

use crate::server::attempt::{Failure, without_trace};
use crate::server::relay;
use crate::server::statements::{self, Piece};

const SYNTAX_ERROR: &[u8; 5] = b"42601";
/// A key of GROUP BY, or of ORDER BY after DISTINCT, differs from its copy among the outputs.
const KEY_ERRORS: [&[u8; 5]; 2] = [b"42803", b"42P10"];
/// Two values are taken for copies if this many tokens around them are alike, or else one fewer.
const LIKE_TOKENS: usize = 3;
/// Finding the copies takes time that grows with the cube of a list's length.
const MOST_VALUES: usize = 256;
/// An undefined or ambiguous function or operator, types that do not match, and a parameter whose
/// type is ambiguous or unknown.
const TYPE_ERRORS: [&[u8; 5]; 6] = [b"42883", b"42725", b"42804", b"42846", b"42P08", b"42P18"];
const LIKELY_TYPES: [Oid; 6] = [
    INT4OID,
    INTERVALOID,
    TIMESTAMPTZOID,
    TEXTOID,
    BOOLOID,
    UUIDOID,
];
/// For each error, so many of the parameters after it are tried.
const SUSPECTS: usize = 4;
const MOST_MENDED_ERRORS: usize = 64;
const CONSTANT_TYPES: [&str; 11] = [
    "date",
    "time",
    "timetz",
    "timestamp",
    "timestamptz",
    "interval",
    "numeric",
    "text",
    "uuid",
    "inet",
    "point",
];
const INTERVAL_FIELDS: [&str; 7] = ["year", "month", "day", "hour", "minute", "second", "to"];

#[derive(Clone, Copy)]
struct Token<'a> {
    text: &'a str,
    /// In bytes.
    start: usize,
}

impl Token<'_> {
    fn end(self) -> usize {
        self.start + self.text.len()
    }

    fn is_any(self, words: &[&str]) -> bool {
        words
            .iter()
            .any(|word| self.text.eq_ignore_ascii_case(word))
    }

    fn parameter(self) -> Option<u16> {
        self.text
            .strip_prefix('$')?
            .parse()
            .ok()
            .filter(|&number| number > 0)
    }
}

/// Words, parameters, quoted texts and single signs, without the comments.
fn tokens(text: &str) -> Vec<Token<'_>> {
    let is_in_word = |each: char| each.is_alphanumeric() || matches!(each, '_' | '$');
    let (mut tokens, mut start) = (Vec::new(), 0);
    while let Some(first) = text[start..].chars().next() {
        let rest = &text[start..];
        let through = |skip, end: &str| {
            rest[skip..]
                .find(end)
                .map_or(rest.len(), |at| skip + at + end.len())
        };
        let (length, is_token) = match first {
            '-' if rest.starts_with("--") => (through(2, "\n"), false),
            '/' if rest.starts_with("/*") => (through(2, "*/"), false),
            '\'' | '"' => (through(1, &rest[..1]), true),
            '0'..='9' => (
                rest.find(|each| !is_in_word(each) && each != '.')
                    .unwrap_or(rest.len()),
                true,
            ),
            _ if is_in_word(first) => (
                rest.find(|each| !is_in_word(each)).unwrap_or(rest.len()),
                true,
            ),
            _ => (first.len_utf8(), !first.is_whitespace()),
        };
        if is_token {
            tokens.push(Token {
                text: &rest[..length],
                start,
            });
        }
        start += length;
    }
    tokens
}

/// The edits are in order. One that overlaps the last is left out.
fn edited(text: &str, edits: impl Iterator<Item = (std::ops::Range<usize>, String)>) -> String {
    let (mut result, mut done) = (String::new(), 0);
    for (range, replacement) in edits {
        if range.start >= done {
            result += &text[done..range.start];
            result += &replacement;
            done = range.end;
        }
    }
    result + &text[done..]
}

/// Rewrites the parameters that stand where the grammar wants a constant.
fn without_misplaced_parameters(text: &str) -> String {
    let tokens = tokens(text);
    let edit = |(at, &token): (usize, &Token)| {
        token.parameter()?;
        let first = match tokens[..at] {
            [.., name, open] if name.is_any(&["extract"]) && open.text == "(" => {
                return Some((token.start..token.end(), "year".into()));
            }
            [.., name, with, _, zone]
                if with.is_any(&["with", "without"]) && zone.is_any(&["zone"]) =>
            {
                name
            }
            [.., name] if name.is_any(&CONSTANT_TYPES) => name,
            _ => return None,
        };
        let fields = tokens[at + 1..]
            .iter()
            .take_while(|each| each.is_any(&INTERVAL_FIELDS));
        let last = fields
            .last()
            .filter(|_| first.is_any(&["interval"]))
            .unwrap_or(&token);
        let cast = format!(
            "CAST({} AS {})",
            token.text,
            &text[first.start..token.start]
        );
        Some((first.start..last.end(), cast))
    };
    edited(text, tokens.iter().enumerate().filter_map(edit))
}

/// Whether a token is a parameter, a constant, or the field of an `extract`.
fn is_value(tokens: &[Token], at: usize) -> bool {
    let is_field = matches!(tokens[..at], [.., name, _] if name.is_any(&["extract"]));
    is_field
        || tokens[at]
            .text
            .starts_with(|first: char| first.is_ascii_digit() || matches!(first, '$' | '\''))
}

/// Replaces each parameter by the constant, or else the earlier parameter, whose surroundings are
/// most like its own. At least `like_tokens` of those must be the same.
fn with_copies_restored(text: &str, like_tokens: usize) -> String {
    let tokens = tokens(text);
    let are_alike = |&(left, right): &(usize, usize)| {
        tokens[left].is_any(&[tokens[right].text])
            || (is_value(&tokens, left) && is_value(&tokens, right))
    };
    let likeness = |left: usize, right: usize| {
        let before = (0..left).rev().zip((0..right).rev());
        let after = (left + 1..tokens.len()).zip(right + 1..tokens.len());
        before.take_while(are_alike).count() + after.take_while(are_alike).count()
    };
    let values = Vec::from_iter(
        (0..tokens.len())
            .filter(|&at| is_value(&tokens, at))
            .take(MOST_VALUES),
    );
    let is_constant = |at: usize| tokens[at].parameter().is_none();
    let mut texts = Vec::from_iter(tokens.iter().map(|token| token.text));
    for &at in values.iter().filter(|&&at| !is_constant(at)) {
        relay::check_for_interrupts();
        let others = values
            .iter()
            .filter(|&&other| other < at || is_constant(other));
        let ranked = others.map(|&other| (likeness(at, other), other));
        let like = ranked.filter(|&(likeness, _)| likeness >= like_tokens);
        if let Some((_, other)) =
            like.max_by_key(|&(likeness, other)| (is_constant(other), likeness))
        {
            texts[at] = texts[other];
        }
    }
    let edit = |at: usize| (tokens[at].start..tokens[at].end(), texts[at].to_owned());
    edited(text, values.into_iter().map(edit))
}

/// The statements of a string, each as it was given and as it can be parsed.
pub fn split(text: &str) -> Result<Vec<(String, Piece)>, Failure> {
    let (pieces, is_mended) = match without_trace(|| statements::split(text)) {
        Err(failure) if &failure.sql_state == SYNTAX_ERROR => {
            let mended = without_misplaced_parameters(&with_copies_restored(text, LIKE_TOKENS));
            (
                without_trace(|| statements::split(&mended)).map_err(|_| failure)?,
                true,
            )
        }
        outcome => (outcome?, false),
    };
    let is_whole = is_mended && pieces.len() == 1;
    let with_original =
        |piece: Piece| (if is_whole { text } else { &piece.text }.to_owned(), piece);
    Ok(pieces.into_iter().map(with_original).collect())
}

/// A statement that the server can analyse.
#[derive(Clone)]
pub struct Analysable {
    pub text: String,
    /// Of its first parameters. The server finds those that are missing or invalid.
    pub types: Vec<Oid>,
}

impl Analysable {
    pub fn new(text: String) -> Result<Self, Failure> {
        let mut statement = Self {
            text,
            types: Vec::new(),
        };
        let Some(first) = statement.failure() else {
            return Ok(statement);
        };
        let mut failure = first.clone();
        for _ in 0..MOST_MENDED_ERRORS {
            match statement.mended(&failure) {
                Some((mended, None)) => return Ok(mended),
                Some((mended, Some(next))) => (statement, failure) = (mended, next),
                None => break,
            }
        }
        Err(first)
    }

    fn failure(&self) -> Option<Failure> {
        without_trace(|| statements::check(&self.text, &self.types)).err()
    }

    /// The byte that an error points to.
    fn place_of(&self, failure: &Failure) -> Option<usize> {
        Some(self.text.char_indices().nth(failure.position?)?.0)
    }

    /// A change that gets past an error, with the next error if there is one.
    fn mended(&self, failure: &Failure) -> Option<(Self, Option<Failure>)> {
        if KEY_ERRORS.contains(&&failure.sql_state) {
            let restored =
                [LIKE_TOKENS, LIKE_TOKENS - 1].map(|like| with_copies_restored(&self.text, like));
            let text = restored.into_iter().find(|text| *text != self.text)?;
            let merged = Self {
                text,
                ..self.clone()
            };
            let next = merged.failure();
            return Some((merged, next));
        }
        let place = self
            .place_of(failure)
            .filter(|_| TYPE_ERRORS.contains(&&failure.sql_state))?;
        let is_open = |token: &Token| {
            let known = |number| self.types.get(usize::from(number) - 1);
            (token.parameter())
                .is_some_and(|number| known(number).is_none_or(|&each| each == Oid::INVALID))
        };
        let open: Vec<_> = tokens(&self.text).into_iter().filter(is_open).collect();
        let (before, after) = open.split_at(open.partition_point(|token| token.start < place));
        // Keys are checked once all the types are known.
        let progress = |next: &Option<Failure>| match next {
            None => usize::MAX,
            Some(next) if KEY_ERRORS.contains(&&next.sql_state) => usize::MAX - 1,
            Some(next) => self.place_of(next).unwrap_or(0),
        };
        let mut suspects = after.iter().take(SUSPECTS).chain(before.last());
        suspects.find_map(|token| {
            let number = usize::from(token.parameter()?);
            let guesses = LIKELY_TYPES.into_iter().map(|likely| {
                let mut guess = self.clone();
                guess
                    .types
                    .resize(guess.types.len().max(number), Oid::INVALID);
                guess.types[number - 1] = likely;
                let next = guess.failure();
                (guess, next)
            });
            let best = guesses.min_by_key(|(_, next)| Reverse(progress(next)));
            best.filter(|(_, next)| progress(next) > place.max(token.start))
        })
    }
}
