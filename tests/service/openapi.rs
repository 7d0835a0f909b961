//! The OpenAPI document.

use std::collections::HashSet;

use ducagrid_testkit::harness::Service;
use serde_json::Value;

const COMMITTED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/openapi/openapi.json");

#[test]
fn the_document_is_the_committed_one_and_its_cases_solve() {
    let service = Service::start(&[]);
    let served = service.get("/openapi.json");
    if std::env::var_os("UPDATE_OPENAPI").is_some() {
        std::fs::write(COMMITTED, &served.body).unwrap();
    }
    let current = std::fs::read(COMMITTED).unwrap() == served.body;
    assert!(
        current,
        "openapi/openapi.json is out of date: run `UPDATE_OPENAPI=1 cargo test --test service openapi`"
    );

    let document = served.json();
    let mut gaps = Vec::new();
    undescribed(&document, &document, "", &mut gaps);
    let mut names = HashSet::new();
    for operation in
        document["paths"].as_object().unwrap().values().flat_map(|path| path.as_object().unwrap().values())
    {
        assert!(operation["summary"].is_string() && names.insert(&operation["operationId"]), "{operation}");
    }
    assert!(gaps.is_empty(), "{gaps:#?}");

    let bodies = document["paths"]["/v1/dispatches"]["post"]["requestBody"]["content"].as_object().unwrap();
    assert_eq!(bodies.len(), 2);
    for (media_type, content) in bodies {
        let example =
            content["example"].as_str().map_or_else(|| content["example"].to_string(), String::from);
        let dispatch =
            service.send("POST", "/v1/dispatches", &[("content-type", media_type)], example).expect(201);
        assert_eq!(dispatch["result"]["status"], "optimal");
    }

    assert_eq!(service.get("/docs").header("location"), Some("/docs/"));
    assert!(!service.get("/docs/").text().contains("https://"));
    let start = service.get("/docs/swagger-initializer.js").text();
    assert!(start.contains("\"/openapi.json\"") && start.contains("\"validatorUrl\": \"none\""), "{start}");
}

/// Collects references that lead nowhere, and fields and parameters that say nothing of themselves.
fn undescribed(document: &Value, part: &Value, place: &str, gaps: &mut Vec<String>) {
    let target = |part: &Value| document.pointer(&part["$ref"].as_str()?[1..]);
    if part["$ref"].is_string() && target(part).is_none() {
        gaps.push(format!("{place} refers to nothing"));
    }
    let described = |part: &Value| {
        part["description"].is_string() || target(part).is_some_and(|to| to["description"].is_string())
    };
    let choices = part["oneOf"].as_array().or(part["anyOf"].as_array()).or(part["allOf"].as_array());
    let is_field =
        place.rsplit('/').nth(1).is_some_and(|parent| parent == "properties" || parent == "parameters");
    if is_field && !described(part) && !choices.is_some_and(|choices| choices.iter().any(described)) {
        gaps.push(format!("{place} has no description"));
    }
    let children: Vec<_> = match part {
        Value::Object(fields) => fields.iter().map(|(name, child)| (name.clone(), child)).collect(),
        Value::Array(items) => {
            items.iter().enumerate().map(|(index, child)| (index.to_string(), child)).collect()
        }
        _ => Vec::new(),
    };
    for (name, child) in children {
        undescribed(document, child, &format!("{place}/{name}"), gaps);
    }
}
