//! `--report`: a run on one page, which needs no other file and runs no script.

mod chart;

use std::fmt::{Display, Formatter, Result};
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;
use tomostep::Finding;
use tomostep_base::text::printable;

use self::chart::Chart;
use crate::console::brief;
use crate::failure::Outcome;
use crate::picture::{Canvas, Planes};
use crate::spelling;
use crate::summary::CHOICES;

/// The residual, in units of the noise, that gets the strongest color.
const STRONGEST: f32 = 4.0;
/// The byte of a ray without weight. Those below it run from negative to positive.
const NO_WEIGHT: u8 = 255;

/// What there is to look at of a finished run.
pub struct Looks {
    pub planes: Planes,
    /// As (view, channel).
    pub residual: Option<Vec<f32>>,
}

pub struct Page<'a> {
    pub scan: &'a Path,
    pub output: &'a Path,
    /// What `--json` prints.
    pub figures: &'a Value,
    pub findings: Vec<Finding>,
    pub looks: Looks,
    /// The scan's views, which the residual has as rows.
    pub views: usize,
    /// `None` where the comparison would mean nothing.
    pub fbp: Option<Outcome<Planes>>,
}

impl Display for Page<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        let scan = Text(self.scan.display());
        write!(
            out,
            r#"<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="generator" content="tomostep {}">
<title>Reconstruction of {scan}</title>
<style>
{}</style></head><body>
<h1>Reconstruction of {scan}</h1>
"#,
            env!("CARGO_PKG_VERSION"),
            include_str!("style.css")
        )?;
        self.summary(out)?;
        self.findings(out)?;
        self.planes(out)?;
        self.residual(out)?;
        self.convergence(out)?;
        self.command(out)?;
        writeln!(out, "</body></html>")
    }
}

impl Page<'_> {
    fn summary(&self, out: &mut Formatter<'_>) -> Result {
        let figure = |name: &str| spell(&self.figures[name]);
        let shape = self.list("shape").into_iter().map(brief).collect::<Vec<_>>().join(" x ");
        let (output, seconds) = (Text(self.output.display()), self.figures["seconds"].as_f64());
        writeln!(
            out,
            "<p>{shape} voxels (slices, rows, columns) in {:.1} s: {}, after iteration {}. Saved as <code>{output}</code>.</p>",
            seconds.unwrap_or_default(),
            figure("status"),
            figure("iterations")
        )?;
        let known = CHOICES.into_iter().filter(|name| !self.figures[name].is_null());
        let choices: Vec<_> = known.map(|name| format!("{name} {}", figure(name))).collect();
        writeln!(out, "<p>With {}.</p>", Text(choices.join(", ")))
    }

    fn findings(&self, out: &mut Formatter<'_>) -> Result {
        writeln!(out, "<h2>Findings</h2>")?;
        if self.findings.is_empty() {
            return writeln!(out, "<p>None.</p>");
        }
        writeln!(out, "<ul>")?;
        for finding in &self.findings {
            write!(out, "<li><b>{}</b>: {}", finding.kind().name(), Text(finding.message()))?;
            if let Some(flags) = spelling::remedy(finding) {
                write!(out, "<br>To mend it, add <code>{}</code>", Text(flags))?;
            }
            writeln!(out, "</li>")?;
        }
        writeln!(out, "</ul>")
    }

    fn planes(&self, out: &mut Formatter<'_>) -> Result {
        let gray_scale = self.looks.planes.gray_scale();
        writeln!(out, r#"<h2>Planes</h2><div class="figures">"#)?;
        figure(out, "planes", &self.looks.planes.picture(gray_scale), "This reconstruction")?;
        match &self.fbp {
            Some(Ok(fbp)) => {
                let caption = "Filtered backprojection (FBP), in the same gray scale";
                figure(out, "planes", &fbp.picture(gray_scale), caption)?;
            }
            Some(Err(why)) => {
                writeln!(out, "<p>There is no FBP to compare with: {}</p>", Text(why))?
            }
            None => {}
        }
        writeln!(out, "</div>")
    }

    fn residual(&self, out: &mut Formatter<'_>) -> Result {
        let is_whole = |rays: &&Vec<f32>| !rays.is_empty() && rays.len().is_multiple_of(self.views);
        let Some(residual) = self.looks.residual.as_ref().filter(is_whole) else { return Ok(()) };
        writeln!(out, "<h2>Residual</h2>")?;
        if let Some(misfit) = self.figures["misfit"].as_f64() {
            writeln!(out, "<p>The misfit is {misfit:.2}; noise alone would leave about 1.</p>")?;
        }
        let byte = |deviation: &f32| match deviation.is_nan() {
            true => NO_WEIGHT,
            false => (127.0 * (1.0 + (deviation / STRONGEST).clamp(-1.0, 1.0))).round() as u8,
        };
        let canvas = Canvas {
            width: residual.len() / self.views,
            pixels: residual.iter().map(byte).collect(),
        };
        let caption = format!(
            "The middle detector row: {} views down, {} channels across. Red rays are darker than the \
             image explains and blue ones brighter, in full color at {STRONGEST} standard deviations. \
             Black rays have no weight. A good fit leaves even noise, with no stripe or curve.",
            self.views, canvas.width
        );
        let palette = (0..=NO_WEIGHT).flat_map(color).collect();
        figure(out, "residual", &canvas.to_png("residual", Some(palette)), &caption)
    }

    fn convergence(&self, out: &mut Formatter<'_>) -> Result {
        let (costs, changes) = (self.list("cost"), self.list("change"));
        if costs.len() < 2 {
            return Ok(());
        }
        // A run that was restored has had earlier iterations.
        let last = self.figures["iterations"].as_u64().unwrap_or_default() as usize;
        let before = last.saturating_sub(costs.len());
        let least = costs.iter().copied().fold(f64::MAX, f64::min);
        let costs = self.figures["initial_cost"].as_f64().into_iter().chain(costs);
        let excess: Vec<f64> = costs.map(|cost| cost - least).collect();
        writeln!(
            out,
            r#"<h2>Convergence</h2><div class="figures">{}{}</div>"#,
            Chart {
                title: "The cost, above the least that was reached",
                first: before,
                values: &excess
            },
            Chart {
                title: "The change, as a share of the image",
                first: before + 1,
                values: &changes
            },
        )
    }

    fn command(&self, out: &mut Formatter<'_>) -> Result {
        let arguments =
            std::env::args_os().skip(1).map(|it| spelling::quoted(&it.to_string_lossy()));
        let command = arguments.fold(String::from("tomostep"), |line, it| format!("{line} {it}"));
        writeln!(out, r#"<h2>To repeat this run</h2><pre id="command">"#)?;
        if let Ok(folder) = std::env::current_dir() {
            writeln!(out, "cd {}", Text(spelling::quoted(&folder.to_string_lossy())))?;
        }
        writeln!(out, "{}</pre>", Text(command))?;
        writeln!(out, "<details><summary>Every option, given or chosen</summary><table>")?;
        for (name, value) in self.figures["options"].as_object().into_iter().flatten() {
            let value = value.as_str().map_or_else(|| value.to_string(), String::from);
            writeln!(out, "<tr><th>{name}</th><td>{}</td></tr>", Text(value))?;
        }
        writeln!(out, "</table></details>")
    }

    fn list(&self, name: &str) -> Vec<f64> {
        let items = self.figures[name].as_array().into_iter().flatten();
        items.map(|item| item.as_f64().unwrap_or(f64::NAN)).collect()
    }
}

fn figure(out: &mut Formatter<'_>, class: &str, png: &[u8], caption: &str) -> Result {
    let data = STANDARD.encode(png);
    write!(
        out,
        r#"<figure><img class="{class}" alt="The {class}" src="data:image/png;base64,{data}">"#
    )?;
    writeln!(out, "<figcaption>{caption}</figcaption></figure>")
}

/// From blue through white to red.
fn color(byte: u8) -> [u8; 3] {
    let strength = (f32::from(byte) - 127.0) / 127.0;
    let full: [f32; 3] = if strength < 0.0 { [20.0, 80.0, 170.0] } else { [190.0, 25.0, 35.0] };
    if byte == NO_WEIGHT {
        [0; 3]
    } else {
        full.map(|part| (255.0 + (part - 255.0) * strength.abs()) as u8)
    }
}

fn spell(value: &Value) -> String {
    value.as_f64().map_or_else(|| value.as_str().unwrap_or_default().into(), brief)
}

/// Shown as text, whatever it holds.
struct Text<T>(T);

impl<T: Display> Display for Text<T> {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        printable(self.0.to_string().into()).chars().try_for_each(|letter| match letter {
            '&' | '<' | '>' | '"' | '\'' => write!(out, "&#{};", u32::from(letter)),
            _ => write!(out, "{letter}"),
        })
    }
}
