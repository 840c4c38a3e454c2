//! A picture with a byte for each pixel.

use std::ops::Range;

use noto_sans_mono_bitmap::{FontWeight, RasterHeight, get_raster, get_raster_width};

const WEIGHT: FontWeight = FontWeight::Regular;
const HEIGHT: RasterHeight = RasterHeight::Size16;

pub struct Canvas {
    pub width: usize,
    pub pixels: Vec<u8>,
}

impl Canvas {
    /// The (width, height) of a letter that is not enlarged.
    pub const LETTER: [usize; 2] = [get_raster_width(WEIGHT, HEIGHT), HEIGHT.val()];

    pub fn new(width: usize, height: usize, gray: u8) -> Self {
        Self { width, pixels: vec![gray; width * height] }
    }

    /// Paints a rectangle by a function of (x, y) within it.
    pub fn paint(&mut self, xs: Range<usize>, ys: Range<usize>, gray: impl Fn(usize, usize) -> u8) {
        for (y, line) in
            self.pixels.chunks_mut(self.width).skip(ys.start).take(ys.len()).enumerate()
        {
            for (x, pixel) in line.iter_mut().skip(xs.start).take(xs.len()).enumerate() {
                *pixel = gray(x, y);
            }
        }
    }

    /// Writes white text on a dark ground, from its top left corner.
    pub fn write(&mut self, [left, top]: [usize; 2], text: &str, zoom: usize, ground: u8) {
        let [width, height] = Self::LETTER.map(|side| side * zoom);
        for (place, letter) in text.chars().enumerate() {
            let found = [letter, '?'].into_iter().find_map(|it| get_raster(it, WEIGHT, HEIGHT));
            let Some(raster) = found else { continue };
            let left = left + place * width;
            let ink =
                |x: usize, y: usize| raster.pixel(x / zoom, y / zoom).unwrap_or(0).max(ground);
            self.paint(left..left + width, top..top + height, ink);
        }
    }

    /// As PNG: in gray, or with a palette of red, green and blue for each byte.
    pub fn to_png(&self, comment: &str, palette: Option<Vec<u8>>) -> Vec<u8> {
        let mut bytes = Vec::new();
        let height = self.pixels.len() / self.width;
        let mut encoder = png::Encoder::new(&mut bytes, self.width as u32, height as u32);
        if let Some(palette) = palette {
            encoder.set_color(png::ColorType::Indexed);
            encoder.set_palette(palette);
        }
        let encode = || {
            encoder.add_text_chunk("Comment".into(), comment.into())?;
            let mut writer = encoder.write_header()?;
            writer.write_image_data(&self.pixels)?;
            writer.finish()
        };
        encode()
            .expect("the picture is not empty, the comment is ASCII, and memory takes any bytes");
        bytes
    }
}
