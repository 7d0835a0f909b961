//! Every route, field, flag, view and metric of a program, one to a line.

use std::collections::BTreeSet;

use ducagrid_testkit::cases;
use ducagrid_testkit::harness::{Service, ducagrid};
use serde_json::Value;

use crate::releases;

type Lines = BTreeSet<String>;

pub fn describe() -> Lines {
    let (service, mut lines) = (Service::start(&[]), Lines::new());
    let document = service.get("/openapi.json").expect(200);
    for (path, methods) in members(&document["paths"]) {
        for (method, operation) in members(methods) {
            route(&format!("route {} {path}", method.to_uppercase()), operation, &mut lines);
        }
    }
    for (name, schema) in members(&document["components"]["schemas"]) {
        fields(&format!("field {name}"), schema, &mut lines);
    }
    flags(&[], &mut lines);
    let columns = service.database.sql(
        "select format('view %s column %s %s %s', table_name, ordinal_position, column_name, udt_name)
         from information_schema.columns where table_schema = 'reports'",
    );
    lines.extend(columns.concat());
    service.post("/v1/dispatches", &cases::site(0)).expect(201);
    let metrics = service.get("/metrics").text();
    lines
        .extend(metrics.lines().filter_map(|line| Some(format!("metric {}", line.strip_prefix("# TYPE ")?))));
    lines
}

fn members(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

/// The elements of a list, or else the one value.
fn elements(value: &Value) -> &[Value] {
    match value {
        Value::Null => &[],
        Value::Array(list) => list,
        value => std::slice::from_ref(value),
    }
}

fn route(name: &str, operation: &Value, lines: &mut Lines) {
    lines.insert(format!("{name} is {}", operation["operationId"]));
    for parameter in elements(&operation["parameters"]) {
        let name =
            format!("{name} {} {}", parameter["in"].as_str().unwrap(), parameter["name"].as_str().unwrap());
        lines.extend((parameter["required"] != true).then(|| format!("{name} is optional")));
        fields(&name, &parameter["schema"], lines);
    }
    let replies = members(&operation["responses"]).map(|(status, reply)| (status.as_str(), reply));
    for (part, message) in replies.chain([("takes", &operation["requestBody"])]) {
        for (media_type, content) in members(&message["content"]) {
            fields(&format!("{name} {part} {media_type}"), &content["schema"], lines);
        }
        lines
            .extend(members(&message["headers"]).map(|(header, _)| format!("{name} {part} header {header}")));
    }
}

fn fields(name: &str, schema: &Value, lines: &mut Lines) {
    for key in ["type", "$ref", "enum", "const"] {
        lines.extend(elements(&schema[key]).iter().map(|value| format!("{name} {key} {value}")));
    }
    for (field, inner) in members(&schema["properties"]) {
        fields(&format!("{name}.{field}"), inner, lines);
    }
    let nested = [("items", "[]"), ("prefixItems", "[]"), ("additionalProperties", ".*")];
    for (key, suffix) in nested.into_iter().chain(["allOf", "oneOf", "anyOf"].map(|key| (key, ""))) {
        elements(&schema[key]).iter().for_each(|inner| fields(&format!("{name}{suffix}"), inner, lines));
    }
}

/// The flags of a command and of those below it, with their variables and choices.
fn flags(command: &[&str], lines: &mut Lines) {
    let help = String::from_utf8(ducagrid().args(command).arg("-h").output().unwrap().stdout).unwrap();
    let (name, mut section, mut flag) = ([&["flag ducagrid"], command].concat().join(" "), "", "");
    for line in help.lines() {
        let mut words = line.split([' ', ',']).filter(|word| !word.is_empty()).peekable();
        if !line.starts_with(' ') {
            section = line;
        } else if section == "Commands:" {
            words
                .next()
                .filter(|word| *word != "help")
                .inspect(|word| flags(&[command, &[word]].concat(), lines));
        } else {
            while let Some(spelling) = words.next_if(|word| word.starts_with('-')) {
                flag = spelling;
                lines.insert(format!("{name} {flag}"));
            }
            for label in ["env", "possible values"] {
                let list = line
                    .split_once(&format!("[{label}: "))
                    .and_then(|(_, rest)| rest.split([']', '=']).next());
                lines.extend(
                    list.iter().flat_map(|list| list.split(", ")).map(|item| format!("{name} {flag} {item}")),
                );
            }
        }
    }
}

#[test]
fn no_route_field_flag_view_or_metric_of_a_release_is_gone() {
    let present = describe();
    for release in releases() {
        let promised = std::fs::read_to_string(release.join("interface.txt")).unwrap();
        for kind in ["route", "field", "flag", "view", "metric"] {
            assert!(promised.lines().any(|line| line.starts_with(kind)), "no {kind} is recorded");
        }
        let gone: Vec<_> = promised.lines().filter(|line| !present.contains(*line)).collect();
        assert!(gone.is_empty(), "{} promised:\n{}", release.display(), gone.join("\n"));
    }
}
