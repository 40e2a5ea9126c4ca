//! A [`Shape`] as a JSON Schema, in draft 7, which every editor reads.

use serde_json::{Map, Value, json};

use super::shape::{Key, Shape};
use crate::units::Quantity;

/// The words that stand for no value.
const UNSET: [&str; 4] = ["auto", "none", "off", "unknown"];
const NUMBER: &str = r"[-+−]?[0-9.,]*[0-9]\.?([eE][-+]?[0-9]+)?";

impl Shape {
    /// The shape as a JSON Schema.
    pub fn to_schema(&self, title: &str) -> Value {
        let mut writer = Writer::default();
        let mut schema = json!({"$schema": "http://json-schema.org/draft-07/schema#", "title": title});
        for (key, value) in writer.schema(self).as_object().into_iter().flatten() {
            schema[key] = value.clone();
        }
        schema["definitions"] = writer.definitions.into();
        schema
    }
}

#[derive(Default)]
struct Writer {
    definitions: Map<String, Value>,
}

impl Writer {
    fn schema(&mut self, shape: &Shape) -> Value {
        let mut forms = Vec::new();
        self.add_forms(shape, &mut forms);
        match &forms[..] {
            // Draft 7 ignores a description that stands beside a reference.
            [only] if only.get("$ref").is_none() => only.clone(),
            _ => json!({"anyOf": forms}),
        }
    }

    fn add_forms(&mut self, shape: &Shape, forms: &mut Vec<Value>) {
        let form = match shape {
            Shape::Either(shapes) => return shapes.iter().for_each(|shape| self.add_forms(shape, forms)),
            Shape::Parsed(takes, words) => return self.add_forms(&tried(*takes, words), forms),
            Shape::Any => json!({}),
            // An editor reads a name such as `1` or `true` as a number or a truth value.
            Shape::Text => json!({"type": ["string", "number", "boolean"]}),
            Shape::Blank => json!({"type": "null"}),
            Shape::Zero => json!({"enum": [0, "0"]}),
            Shape::Words(words) => json!({"enum": words}),
            Shape::Quantity(kind) => self.define(&format!("{kind:?}").to_lowercase(), quantity(*kind)),
            Shape::List(of) => json!({"type": ["array", "null"], "items": self.schema(of)}),
            Shape::Pair(of) => {
                json!({"type": "array", "items": self.schema(of), "minItems": 2, "maxItems": 2})
            }
            Shape::Entries(of) => {
                json!({"type": ["object", "null"], "additionalProperties": self.schema(of)})
            }
            Shape::Fields(keys) => self.fields(keys),
            Shape::Shared(name, shape) => {
                let schema = self.schema(shape);
                self.define(name, schema)
            }
        };
        if !forms.contains(&form) {
            forms.push(form);
        }
    }

    fn define(&mut self, name: &str, schema: Value) -> Value {
        self.definitions.insert(name.into(), schema);
        json!({"$ref": format!("#/definitions/{name}")})
    }

    fn fields(&mut self, keys: &[Key]) -> Value {
        let properties = keys.iter().map(|key| {
            let mut schema = self.schema(&key.shape);
            schema["description"] = key.about.as_ref().into();
            (key.name, schema)
        });
        let mut schema = json!({
            "type": ["object", "null"], "properties": properties.collect::<Value>(),
            "patternProperties": {"^([xX]-|<<$)": {}}, "additionalProperties": false,
        });
        let required: Vec<_> = keys.iter().filter(|key| key.is_required).map(|key| key.name).collect();
        if !required.is_empty() {
            (schema["type"], schema["required"]) = ("object".into(), required.into());
        }
        schema
    }
}

/// What a parser turns out to take.
fn tried(takes: fn(&str) -> bool, own: &[&'static str]) -> Shape {
    if takes("any text") {
        return Shape::Text;
    }
    let kinds = Quantity::ALL.into_iter().filter(|kind| kind.examples().iter().any(|text| takes(text)));
    let mut forms: Vec<_> = kinds.map(Shape::Quantity).collect();
    if forms.is_empty() && own.is_empty() {
        forms = vec![Shape::Text];
    }
    let usual = UNSET.into_iter().filter(|word| !own.contains(word));
    let words: Vec<_> = own.iter().copied().chain(usual).filter(|word| takes(word)).collect();
    forms.extend((!words.is_empty()).then_some(Shape::Words(words)));
    Shape::Either(forms)
}

fn quantity(kind: Quantity) -> Value {
    let units = any_of(&kind.units());
    let (bare, text) = match kind {
        Quantity::Boolean => (Some(json!({"type": "boolean"})), units),
        Quantity::Integer => (Some(json!({"type": "integer"})), r"\+?[0-9]+".into()),
        Quantity::Number => (Some(json!({"type": "number"})), NUMBER.into()),
        Quantity::Size => (Some(json!({"type": "number"})), format!(r"{NUMBER}\s*{units}?")),
        Quantity::Time | Quantity::Share => (Some(json!({"const": 0})), format!(r"(0|{NUMBER}\s*{units})")),
        Quantity::Incidence => (None, format!(r"{NUMBER}\s*/\s*({NUMBER}\s*)?{units}")),
        _ => (None, format!(r"{NUMBER}\s*{units}")),
    };
    let examples = kind.examples();
    let text = json!({
        "type": "string", "pattern": format!(r"^\s*{text}\s*$"),
        // The YAML language server shows this in place of the pattern.
        "patternErrorMessage": format!("Write it like {}", examples.join(" or ")),
    });
    match bare {
        Some(bare) if bare.get("const").is_none() => json!({"anyOf": [bare, text]}),
        bare => {
            let forms: Value = [text].into_iter().chain(bare).collect();
            json!({"anyOf": forms, "examples": examples})
        }
    }
}

/// A pattern for these words in any letter case, for which patterns have no flag.
fn any_of(words: &[String]) -> String {
    let either_case = |c: char| match c.is_ascii_alphabetic() {
        true => format!("[{}{}]", c.to_ascii_lowercase(), c.to_ascii_uppercase()),
        false => c.into(),
    };
    let words: Vec<String> = words.iter().map(|word| word.chars().map(either_case).collect()).collect();
    format!("({})", words.join("|"))
}
