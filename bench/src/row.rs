//! One figure. Every language's benchmark prints these, one JSON object a line.

use serde::{Deserialize, Serialize};

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Row {
    pub table: String,
    pub name: String,
    pub value: f64,
    pub unit: String,
    /// The row of the same table that this one is divided by.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub peer: Option<String>,
    /// Targets are for the ratio, or with no peer for the value.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at_most: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at_least: Option<f64>,
}

/// Makes rows that share a title and a unit.
pub struct Table<'a>(pub &'a str, pub &'a str);

impl Table<'_> {
    pub fn row(&self, name: &str, value: f64) -> Row {
        Row {
            table: self.0.to_owned(),
            name: name.to_owned(),
            value,
            unit: self.1.to_owned(),
            ..Row::default()
        }
    }
}

impl Row {
    #[must_use]
    pub fn beside(mut self, peer: &str) -> Self {
        self.peer = Some(peer.to_owned());
        self
    }

    #[must_use]
    pub fn at_most(mut self, target: impl Into<Option<f64>>) -> Self {
        self.at_most = target.into();
        self
    }

    #[must_use]
    pub fn at_least(mut self, target: f64) -> Self {
        self.at_least = Some(target);
        self
    }

    pub fn print(self) {
        println!(
            "{}",
            serde_json::to_string(&self).expect("a row is plain data")
        );
    }
}
