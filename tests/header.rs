//! Makes `include/tomostep.h` from `src/ffi` and the option table, and fails if the committed one
//! differs. With `TOMOSTEP_GENERATE` set, as by `make generate`, it writes the header first.

use std::fs;
use std::path::Path;

use tomostep::{OptionInfo, Scope};

/// The modules of `src/ffi` that the header shows, in its order.
const SECTIONS: [&str; 14] = [
    "status", "library", "geometry", "samples", "data", "session", "settings", "images", "preview",
    "warnings", "findings", "live", "output", "options",
];

const WIDTH: usize = 100;

#[test]
fn the_committed_header_matches_the_source() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("include/tomostep.h");
    let header = header();
    if std::env::var_os("TOMOSTEP_GENERATE").is_some() {
        fs::write(&path, &header).unwrap();
    }
    assert!(
        fs::read_to_string(path).unwrap() == header,
        "the header is stale: run `make generate`"
    );
}

fn header() -> String {
    let sections = [version()].into_iter().chain(SECTIONS.map(section)).chain([option_keys()]);
    source("manual.h").replace("@SECTIONS@", &sections.collect::<Vec<_>>().join("\n"))
}

fn source(name: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("src/ffi").join(name)).unwrap()
}

fn version() -> String {
    let parts =
        ["MAJOR", "MINOR", "PATCH"].into_iter().zip(env!("CARGO_PKG_VERSION").split(['.', '-']));
    let lines = parts.map(|(name, number)| format!("#define TOMOSTEP_VERSION_{name} {number}\n"));
    format!("/* The version of this header. */\n{}", lines.collect::<String>())
}

fn section(module: &str) -> String {
    let source = source(&format!("{module}.rs"));
    let scratch = tempfile::NamedTempFile::with_suffix(".rs").unwrap();
    fs::write(&scratch, with_raw_pointers(&source)).unwrap();

    let config = cbindgen::Config {
        language: cbindgen::Language::C,
        documentation_style: cbindgen::DocumentationStyle::C99,
        line_length: WIDTH,
        no_includes: true,
        usize_is_size_t: true,
        ..Default::default()
    };
    let bindings = cbindgen::Builder::new().with_config(config).with_src(&scratch).generate();
    let mut items = Vec::new();
    bindings.unwrap().write(&mut items);

    let introduction: Vec<_> = source.lines().map_while(|line| line.strip_prefix("//!")).collect();
    format!("{}\n{}\n", heading(&introduction), String::from_utf8(items).unwrap().trim())
}

/// Spells the checked pointers of `pointers.rs` as the raw ones that they wrap.
fn with_raw_pointers(source: &str) -> String {
    let mut source = source.replace(": Context", ": *mut c_void");
    for (wrapper, raw) in [(": In<", ": *const "), (": Out<", ": *mut ")] {
        while let Some((before, after)) = source.split_once(wrapper) {
            source = format!("{before}{raw}{}", after.replacen('>', "", 1));
        }
    }
    source
}

fn heading(lines: &[&str]) -> String {
    let rule = "=".repeat(WIDTH - 3);
    let body: String = lines.iter().map(|line| format!(" *{line}\n")).collect();
    format!("\n/* {rule}\n{body} */\n")
}

fn option_keys() -> String {
    let keys = OptionInfo::all().map(|option| {
        let owner = match option.scope() {
            Scope::Geometry => "Geometry",
            Scope::Data => "Data",
            _ => "Session",
        };
        let values = format!("{owner}: {}. Default: {}.", option.accepts(), option.default());
        let name = option.name().to_uppercase().replace('-', "_");
        let comments = comment(option.description()) + &comment(&values);
        format!("\n{comments}#define TOMOSTEP_OPTION_{name} {}\n", option.key())
    });
    let introduction =
        [" Option keys", "", " Each says which kind of handle takes it. A key never changes."];
    heading(&introduction) + &keys.collect::<String>()
}

fn comment(text: &str) -> String {
    let mut lines = vec![String::from("//")];
    for word in text.split_whitespace() {
        if lines.last().unwrap().len() + word.len() >= WIDTH {
            lines.push("//".into());
        }
        *lines.last_mut().unwrap() += &format!(" {word}");
    }
    lines.join("\n") + "\n"
}
