//! Patterns, one token for each character.

use super::dimension::Dimension;

/// The characters that a wildcard takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Set {
    All,
    /// The wildcard stays within one field of an ARN.
    NoColon,
    Bucket,
    Alphanumeric,
    /// The wildcard takes the characters of a Kubernetes name.
    Name,
    Base64Url,
}

impl Set {
    pub fn has(self, c: char) -> bool {
        match self {
            Self::All => true,
            Self::NoColon => c != ':',
            Self::Bucket => c.is_ascii_alphanumeric() || ".-_".contains(c),
            Self::Alphanumeric => c.is_ascii_alphanumeric(),
            Self::Name => c.is_ascii_lowercase() || c.is_ascii_digit() || ".-".contains(c),
            Self::Base64Url => c.is_ascii_alphanumeric() || "-_".contains(c),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Variable {
    pub dimension: Dimension,
    pub default: Option<String>,
    pub any_case: bool,
}

impl Variable {
    fn covers(&self, other: &Self) -> bool {
        (&self.dimension, self.any_case) == (&other.dimension, other.any_case)
            && (other.default.is_none() || self.default == other.default)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Token {
    Char(char),
    /// This lower-case letter matches in either case.
    AnyCase(char),
    One(Set),
    Star(Set),
    Variable(Box<Variable>),
}

impl Token {
    pub fn takes(&self, c: char) -> bool {
        match self {
            Self::Char(own) => *own == c,
            Self::AnyCase(own) => c.to_lowercase().eq([*own]),
            Self::One(set) | Self::Star(set) => set.has(c),
            Self::Variable(_) => false,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Glob(pub Vec<Token>);

impl Glob {
    pub fn literal(text: &str) -> Self {
        Self(text.chars().map(Token::Char).collect())
    }

    pub fn any_case(text: &str) -> Self {
        Self(text.chars().flat_map(char::to_lowercase).map(Token::AnyCase).collect())
    }

    pub fn anything() -> Self {
        Self(vec![Token::Star(Set::All)])
    }

    pub fn not_empty(set: Set) -> Self {
        Self(vec![Token::One(set), Token::Star(set)])
    }

    pub fn then(mut self, rest: Self) -> Self {
        self.0.extend(rest.0);
        self
    }

    pub fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.0.iter().filter_map(|token| if let Token::Variable(variable) = token { Some(&**variable) } else { None })
    }

    pub fn is_ground(&self) -> bool {
        self.variables().next().is_none()
    }

    pub fn as_literal(&self) -> Option<String> {
        self.0.iter().map(|token| if let Token::Char(c) = token { Some(*c) } else { None }).collect()
    }

    /// Replaces each variable that `with` knows.
    pub fn replace(&self, with: impl Fn(&Variable) -> Option<Self>) -> Self {
        let tokens = self.0.iter().flat_map(|token| match token {
            Token::Variable(variable) => with(variable).map_or_else(|| vec![token.clone()], |glob| glob.0),
            _ => vec![token.clone()],
        });
        Self(tokens.collect())
    }

    /// Makes a pattern that matches all that this could, whatever its variables hold.
    pub fn loosened(&self) -> Self {
        self.replace(|variable| {
            let is_name = variable.dimension.is_name() && variable.default.is_none() && !variable.any_case;
            let may_be_empty = variable.default.as_deref() == Some("");
            Some(if may_be_empty {
                Self::anything()
            } else {
                Self::not_empty(if is_name { Set::Name } else { Set::All })
            })
        })
    }

    /// Returns false only if no text matches both.
    pub fn may_meet(&self, other: &Self) -> bool {
        let differ = self.0.iter().zip(&other.0).find_map(|pair| match pair {
            (Token::Char(a), Token::Char(b)) => (a != b).then_some(true),
            _ => Some(false),
        });
        differ != Some(true)
    }

    /// Returns true only if this matches all that `other` does, whatever the variables hold.
    pub fn covers(&self, other: &Self) -> bool {
        let within = |set: Set, token: &Token| match token {
            Token::Char(c) => set.has(*c),
            Token::One(own) | Token::Star(own) => set == Set::All || set == *own,
            Token::AnyCase(_) | Token::Variable(_) => set == Set::All,
        };
        // For each number of `other`'s tokens, `reached` says whether this pattern's tokens so far can stand for them.
        let mut reached: Vec<bool> = (0..=other.0.len()).map(|count| count == 0).collect();
        for own in &self.0 {
            let mut next = vec![matches!(own, Token::Star(_)) && reached.first() == Some(&true)];
            for ((token, before), here) in other.0.iter().zip(&reached).zip(reached.iter().skip(1)) {
                next.push(match own {
                    Token::Star(set) => *here || (next.last() == Some(&true) && within(*set, token)),
                    Token::One(set) => {
                        *before && matches!(token, Token::Char(_) | Token::One(_)) && within(*set, token)
                    }
                    Token::AnyCase(_) => *before && (own == token || matches!(token, Token::Char(c) if own.takes(*c))),
                    Token::Char(_) => *before && own == token,
                    Token::Variable(own) => *before && matches!(token, Token::Variable(other) if own.covers(other)),
                });
            }
            reached = next;
        }
        reached.last() == Some(&true)
    }

    /// Matches a text against a pattern that has no variables.
    pub fn matches(&self, text: &str) -> bool {
        self.covers(&Self::literal(text))
    }

    /// Gives the values with which one use of a variable can take part in a match of `text`, the shortest first.
    pub fn captures(&self, text: &str, most: usize) -> Vec<(&Variable, String)> {
        const MAX_TEXT_BYTES: usize = 200;
        let cuts: Vec<usize> = (0..=text.len().min(MAX_TEXT_BYTES)).filter(|cut| text.is_char_boundary(*cut)).collect();
        let mut found = Vec::new();
        for (index, token) in self.0.iter().enumerate() {
            let Token::Variable(variable) = token else { continue };
            let side = |tokens: Option<&[Token]>| Self(tokens.unwrap_or_default().to_vec()).loosened();
            let (before, after) = (side(self.0.get(..index)), side(self.0.get(index + 1..)));
            let starts = cuts.iter().filter(|cut| text.get(..**cut).is_some_and(|start| before.matches(start)));
            let ends: Vec<_> =
                cuts.iter().filter(|cut| text.get(**cut..).is_some_and(|end| after.matches(end))).collect();
            let values = starts.flat_map(|start| ends.iter().filter_map(|end| text.get(*start..**end)));
            let mut values: Vec<&str> = values.filter(|value| !value.is_empty()).collect();
            values.sort_by_key(|value| value.len());
            found.extend(values.into_iter().take(most).map(|value| (&**variable, value.to_owned())));
        }
        found
    }
}
