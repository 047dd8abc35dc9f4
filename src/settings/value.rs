//! The types that an option can have, and their text.

use serde_json::Value as Json;

/// Something that an option holds.
pub trait Value: Sized + Clone {
    /// `None` if the text is not a value of this type.
    fn parse(text: &str) -> Option<Self>;
    /// The value as the report has it.
    fn json(&self) -> Json;
    /// What the option takes, for help and for errors.
    fn expected() -> String;
}

impl Value for usize {
    fn parse(text: &str) -> Option<Self> {
        // PETSc users write 1e4 for integers too.
        let number: f64 = text.parse().ok()?;
        let is_count = number >= 0.0 && number.fract() == 0.0 && number <= i32::MAX as f64;
        if is_count { Some(number as usize) } else { None }
    }

    fn json(&self) -> Json {
        (*self).into()
    }

    fn expected() -> String {
        "an integer".into()
    }
}

impl Value for f64 {
    fn parse(text: &str) -> Option<Self> {
        let number: f64 = text.parse().ok()?;
        if number.is_finite() && number >= 0.0 { Some(number) } else { None }
    }

    fn json(&self) -> Json {
        (*self).into()
    }

    fn expected() -> String {
        "a number".into()
    }
}

impl Value for String {
    fn parse(text: &str) -> Option<Self> {
        if text.is_empty() { None } else { Some(text.to_owned()) }
    }

    fn json(&self) -> Json {
        if self.is_empty() { Json::Null } else { self.as_str().into() }
    }

    fn expected() -> String {
        "a file name".into()
    }
}

/// Defines enumerations whose variants are named in the options database.
macro_rules! choices {
    ($($(#[$doc:meta])* $name:ident { $($variant:ident $text:literal),* $(,)? })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name {
            $($variant,)*
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(match self {
                    $(Self::$variant => $text,)*
                })
            }
        }

        impl $crate::settings::value::Value for $name {
            fn parse(text: &str) -> Option<Self> {
                match text.to_ascii_lowercase().as_str() {
                    $($text => Some(Self::$variant),)*
                    _ => None,
                }
            }

            fn json(&self) -> serde_json::Value {
                self.to_string().into()
            }

            fn expected() -> String {
                format!("one of {}", [$($text),*].join(", "))
            }
        }
    )*};
}
pub(super) use choices;
