//! Planes side by side in one gray scale, with captions and a scale bar.

use super::Canvas;
use crate::console::brief;

/// The share of pixels at each end that the gray scale may clip, so that outliers do not flatten it.
const CLIPPED: f64 = 0.001;
/// Smaller planes are enlarged by a whole factor, so that their pixels stay sharp and equal.
const LEAST_SIDE: f64 = 256.0;
const GREATEST_SIDE: f64 = 8192.0;
const GROUND: u8 = 32;

/// One plane.
#[derive(Clone)]
pub struct Tile {
    pub caption: String,
    pub values: Vec<f32>,
    pub columns: usize,
    /// The (width, height) of a pixel, in the volume's unit of length.
    pub pixel: [f64; 2],
}

impl Tile {
    fn rows(&self) -> usize {
        self.values.len() / self.columns
    }

    /// Its (width, height), in the volume's unit of length.
    pub fn extent(&self) -> [f64; 2] {
        [self.columns as f64 * self.pixel[0], self.rows() as f64 * self.pixel[1]]
    }
}

pub struct Sheet<'a> {
    pub tiles: &'a [Tile],
    pub per_row: usize,
    pub unit: Option<&'a str>,
}

impl Sheet<'_> {
    /// The values of black and white. With `skips_zeros`, pixels of 0 have no say in them.
    pub fn gray_scale(&self, skips_zeros: bool) -> [f32; 2] {
        let values = self.tiles.iter().flat_map(|tile| &tile.values).copied();
        let has_say = |value: &f32| value.is_finite() && !(skips_zeros && *value == 0.0);
        let mut ranked: Vec<f32> = values.filter(has_say).collect();
        let Some(last) = ranked.len().checked_sub(1) else { return [0.0; 2] };
        let mut span = |clipped: f64| {
            [clipped, 1.0 - clipped].map(|share| {
                let rank = (last as f64 * share).round() as usize;
                *ranked.select_nth_unstable_by(rank, f32::total_cmp).1
            })
        };
        // A thin wire in empty air is all among the outliers.
        Some(span(CLIPPED)).filter(|[black, white]| black < white).unwrap_or_else(|| span(0.0))
    }

    pub fn to_png(&self, [black, white]: [f32; 2]) -> Vec<u8> {
        let density = self.density();
        let sizes: Vec<[usize; 2]> = (self.tiles.iter())
            .map(|tile| tile.extent().map(|side| ((side * density).round() as usize).max(1)))
            .collect();
        let widest = sizes.iter().map(|size| size[0]).max().unwrap_or(1);
        let zoom = 1 + widest / 700;
        let [letter, line] = Canvas::LETTER.map(|side| side * zoom);
        let gap = line / 2;

        let captions = self.tiles.iter().map(|tile| tile.caption.chars().count() * letter);
        let cell = captions.fold(widest, usize::max) + gap;
        let mut corners = Vec::new();
        let mut bottom = gap;
        for row in sizes.chunks(self.per_row) {
            corners.extend((0..row.len()).map(|place| [gap + place * cell, bottom]));
            bottom += line + row.iter().map(|size| size[1]).max().unwrap_or(0) + gap;
        }
        let length = round_length(widest.max(128) as f64 / density / 3.0);
        let bar = (length * density).round() as usize;
        let label = self.spell(length);
        let per = self.unit.map(|unit| format!(" /{unit}")).unwrap_or_default();
        let grays = format!("gray {} to {}{per}", three_digits(black), three_digits(white));
        let across = (self.per_row.min(self.tiles.len()) * cell).max(grays.len() * letter + gap);
        let width = gap + across.max(bar + label.len() * letter + 2 * gap);

        let mut canvas = Canvas::new(width, bottom + 2 * line + gap, GROUND);
        for ((tile, &[wide, high]), &[left, top]) in self.tiles.iter().zip(&sizes).zip(&corners) {
            canvas.write([left, top], &tile.caption, zoom, GROUND);
            let rows = tile.rows();
            canvas.paint(left..left + wide, top + line..top + line + high, |x, y| {
                let [row, column] = [(2 * y + 1) * rows / high, (2 * x + 1) * tile.columns / wide];
                let value = tile.values[row / 2 * tile.columns + column / 2];
                (255.0 * (value - black) / (white - black)).round() as u8
            });
        }
        canvas.paint(gap..gap + bar, bottom + 6 * zoom..bottom + 10 * zoom, |_, _| u8::MAX);
        canvas.write([2 * gap + bar, bottom], &label, zoom, GROUND);
        canvas.write([gap, bottom + line], &grays, zoom, GROUND);
        let label = label.escape_default();
        canvas.to_png(&format!("black {black:e}, white {white:e}, bar {label}"), None)
    }

    /// The picture's pixels in a unit of length.
    fn density(&self) -> f64 {
        let finest = self.tiles.iter().map(|tile| tile.pixel[0]).fold(f64::MAX, f64::min);
        let longest = self.tiles.iter().flat_map(Tile::extent).fold(0.0, f64::max);
        let enlarged = (LEAST_SIDE * finest / longest - 1e-9).ceil().max(1.0) / finest;
        enlarged.min(GREATEST_SIDE / longest)
    }

    /// A length, in the unit that spells it most briefly.
    fn spell(&self, length: f64) -> String {
        let units = [("m", 1.0), ("cm", 1e-2), ("mm", 1e-3), ("um", 1e-6), ("nm", 1e-9)];
        let Some((_, own)) = units.iter().find(|(name, _)| Some(*name) == self.unit) else {
            let unit = if self.tiles[0].pixel[0] == 1.0 { "pixels" } else { "units" };
            return format!("{} {}", brief(length), self.unit.unwrap_or(unit));
        };
        let fitting = units.iter().find(|(_, metres)| length * own > 0.999 * metres);
        let (name, metres) = fitting.unwrap_or(&units[4]);
        format!("{} {name}", brief(length * own / metres))
    }
}

/// The greatest of 1, 2 and 5 times a power of ten that is no more than `most`.
fn round_length(most: f64) -> f64 {
    let decade = 10f64.powf(most.log10().floor());
    [5.0, 2.0].into_iter().find(|step| step * decade <= most).unwrap_or(1.0) * decade
}

fn three_digits(value: f32) -> String {
    brief(format!("{value:.2e}").parse().unwrap_or(value.into()))
}
