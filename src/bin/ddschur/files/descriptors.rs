//! A Fortran format such as `(16I5)` or `(1P,4(1X,E19.12))`, and the columns that it gives each number.

use super::Fault;

/// A format may stand for so many descriptors once its groups are written out.
const MOST_EDITS: usize = 1 << 16;
/// And its groups may lie so deep within each other.
const DEEPEST_GROUP: usize = 16;

/// Where a number lies in its line, and how it is to be read.
#[derive(Clone, Copy)]
pub struct Field {
    /// The first column, counted from zero.
    pub start: usize,
    pub width: usize,
    /// The digits after the decimal point, where the field does not show one.
    pub decimals: usize,
    /// The k of kP: a field without an exponent shows its value times 10ᵏ.
    pub scale: i64,
}

/// An edit descriptor that matters on input.
#[derive(Clone, Copy)]
enum Edit {
    /// Iw, Fw.d, Ew.d, Dw.d or Gw.d.
    Number { width: usize, decimals: usize },
    /// nX, TRn or TLn.
    Move(isize),
    /// Tn.
    Tab(usize),
    /// kP.
    Scale(i64),
    /// A slash.
    NextLine,
}

/// A format, with its groups written out.
#[derive(Clone)]
pub struct Descriptors {
    edits: Vec<Edit>,
    /// Where reading goes on, in a new line, once all edits are used: at the last outermost group, or at the start.
    restart: usize,
}

/// The text of a format that is left to read, in capitals and without blanks.
struct Parser<'a> {
    rest: &'a str,
}

impl Parser<'_> {
    /// Takes the first of these prefixes that is there, and says whether one was.
    fn take(&mut self, prefixes: &[&str]) -> bool {
        let rest = prefixes.iter().find_map(|prefix| self.rest.strip_prefix(prefix));
        self.rest = rest.unwrap_or(self.rest);
        rest.is_some()
    }

    fn number(&mut self) -> Result<Option<usize>, Fault> {
        let end = self.rest.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(self.rest.len());
        let (digits, rest) = self.rest.split_at(end);
        self.rest = rest;
        if digits.is_empty() {
            return Ok(None);
        }
        digits.parse::<u16>().map(|number| Some(number.into())).map_err(|_| format!("{digits} is too large"))
    }

    fn positive(&mut self, what: &str) -> Result<usize, Fault> {
        self.number()?.filter(|&number| number > 0).ok_or_else(|| format!("{what} is missing"))
    }

    /// The `20.12E3` of `E20.12E3`. In `I5.3` the 3 matters only on output.
    fn field(&mut self, is_real: bool) -> Result<Edit, Fault> {
        let width = self.positive("the width of a field")?;
        let decimals = if self.take(&["."]) { self.number()?.unwrap_or(0) } else { 0 };
        if is_real && self.take(&["E"]) {
            self.positive("the width of an exponent")?;
        }
        Ok(Edit::Number { width, decimals: if is_real { decimals } else { 0 } })
    }

    /// A descriptor that takes no count. Those for signs and blanks, and the colon, change nothing here.
    fn uncounted(&mut self) -> Result<Option<Edit>, Fault> {
        Ok(if self.take(&["TR"]) {
            Some(Edit::Move(self.positive("the count of TR")? as isize))
        } else if self.take(&["TL"]) {
            Some(Edit::Move(-(self.positive("the count of TL")? as isize)))
        } else if self.take(&["T"]) {
            Some(Edit::Tab(self.positive("the column of T")? - 1))
        } else if self.take(&[",", ":", "BN", "SP", "SS", "S"]) {
            None
        } else if self.rest.is_empty() {
            return Err("a parenthesis is not closed".into());
        } else {
            let descriptor = self.rest.split([',', ')']).next().unwrap_or_default();
            return Err(format!("the descriptor {descriptor} is not among I, F, E, D, G, P, X, T and the slash"));
        })
    }

    /// The rest of a group, whose opening parenthesis has been taken.
    fn group(&mut self, depth: usize) -> Result<Descriptors, Fault> {
        if depth > DEEPEST_GROUP {
            return Err("its groups lie too deep".into());
        }
        let mut group = Descriptors { edits: Vec::new(), restart: 0 };
        while !self.take(&[")"]) {
            let is_negative = self.take(&["-"]);
            self.take(&["+"]);
            let count = self.number()?;
            let repeats = count.unwrap_or(1);
            if count.is_some() && self.take(&["P"]) {
                group.append(&[Edit::Scale(if is_negative { -(repeats as i64) } else { repeats as i64 })], 1)?;
            } else if is_negative || repeats == 0 {
                return Err("a count is not positive".into());
            } else if self.take(&["("]) {
                group.restart = group.edits.len();
                group.append(&self.group(depth + 1)?.edits, repeats)?;
            } else if self.take(&["X"]) {
                group.append(&[Edit::Move(repeats as isize)], 1)?;
            } else if self.take(&["/"]) {
                group.append(&[Edit::NextLine], repeats)?;
            } else if self.take(&["I"]) {
                group.append(&[self.field(false)?], repeats)?;
            } else if self.take(&["ES", "EN", "E", "D", "F", "G"]) {
                group.append(&[self.field(true)?], repeats)?;
            } else {
                group.append(self.uncounted()?.as_slice(), 1)?;
            }
        }
        Ok(group)
    }
}

impl Descriptors {
    pub fn new(format: &str) -> Result<Self, Fault> {
        let plain = format.to_ascii_uppercase().replace(' ', "");
        Self::parse(&plain).map_err(|cause| format!("the Fortran format {format} cannot be read: {cause}"))
    }

    fn parse(plain: &str) -> Result<Self, Fault> {
        let descriptors = Parser { rest: plain.strip_prefix('(').unwrap_or(plain) }.group(0)?;
        let repeated = &descriptors.edits[descriptors.restart..];
        let has_number = repeated.iter().any(|edit| matches!(edit, Edit::Number { .. }));
        if has_number { Ok(descriptors) } else { Err("the part that repeats has no field for a number".into()) }
    }

    fn append(&mut self, edits: &[Edit], repeats: usize) -> Result<(), Fault> {
        if self.edits.len() + repeats * edits.len() > MOST_EDITS {
            return Err("it has too many fields".into());
        }
        self.edits.extend(edits.repeat(repeats));
        Ok(())
    }

    /// The fields of each line that has any, without end. A scale factor holds until the next.
    pub fn lines(&self) -> impl Iterator<Item = Vec<Field>> {
        let again = [&Edit::NextLine].into_iter().chain(&self.edits[self.restart..]).cycle();
        let mut edits = self.edits.iter().chain(again);
        let mut scale = 0;
        std::iter::from_fn(move || {
            let mut fields = Vec::new();
            let mut column = 0;
            loop {
                match *edits.next()? {
                    Edit::Number { width, decimals } => {
                        fields.push(Field { start: column, width, decimals, scale });
                        column += width;
                    }
                    Edit::Move(columns) => column = column.saturating_add_signed(columns),
                    Edit::Tab(to) => column = to,
                    Edit::Scale(factor) => scale = factor,
                    Edit::NextLine if fields.is_empty() => column = 0,
                    Edit::NextLine => return Some(fields),
                }
            }
        })
    }
}
