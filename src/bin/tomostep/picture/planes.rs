//! The three planes through the middle of what is saved.

use std::path::Path;

use tomostep::{Configurable, FindingKind, Result, Session, Status, Volume};
use tomostep_base::memory::filled;
use tomostep_io::output::{Selection, Staged};

use super::{Canvas, Sheet, Tile};
use crate::failure::{Failure, Outcome};

/// What a picture needs to know of a volume.
#[derive(Clone)]
pub struct Frame {
    selection: Selection,
    pixel_size: f64,
    slice_size: f64,
    unit: Option<String>,
    /// The zeros round an optical disc lie far below its background.
    skips_zeros: bool,
}

impl Frame {
    pub fn of(session: &mut Session) -> Result<Self> {
        let header = session.header(false)?;
        Ok(Self {
            selection: session.selection()?,
            pixel_size: header.grid.pixel_size,
            slice_size: header.grid.slice_size,
            unit: header.unit,
            skips_zeros: session.text("medium")? == "disc",
        })
    }

    /// The saved part of a whole slice.
    pub fn tile(&self, caption: String, slice: &mut [f32]) -> Tile {
        let (values, columns) = (self.selection.cut(slice).to_vec(), self.selection.shape()[2]);
        Tile { caption, values, columns, pixel: [self.pixel_size; 2] }
    }

    pub fn sheet<'a>(&'a self, tiles: &'a [Tile], per_row: usize) -> Sheet<'a> {
        Sheet { tiles, per_row, unit: self.unit.as_deref() }
    }

    /// The option `window`, or else a scale that suits these tiles.
    pub fn gray_scale(&self, tiles: &[Tile]) -> [f32; 2] {
        let given = self.selection.window.map(|window| window.map(|end| end as f32));
        given.unwrap_or_else(|| self.sheet(tiles, 1).gray_scale(self.skips_zeros))
    }
}

/// The middle slice and, if there are others, the planes through the middle row and column.
pub struct Planes {
    pub frame: Frame,
    tiles: Vec<Tile>,
}

impl Planes {
    /// Of a prepared session.
    pub fn of(session: &mut Session) -> Result<Self> {
        Self::gather(Frame::of(session)?, |slice, out| session.read_slices(slice, out))
    }

    /// Solves a session for the volume that `frame` describes. If that takes slabs, they go to a
    /// temporary file beside `neighbor`.
    pub fn of_another(mut session: Session, frame: Frame, neighbor: &Path) -> Outcome<Self> {
        let interrupted = || Failure::new(FindingKind::Other, "it was interrupted");
        if session.slab_count()? == 1 {
            session.prepare()?;
            loop {
                match session.step(None)? {
                    Status::Running => {}
                    Status::Cancelled => return Err(interrupted()),
                    _ => return Ok(Self::gather(frame, |at, out| session.read_slices(at, out))?),
                }
            }
        }
        let temporary = Staged::new(&neighbor.with_extension("temporary"), &[])?;
        if session.reconstruct_to(temporary.path(), |_| true)? == Status::Cancelled {
            return Err(interrupted());
        }
        let mut volume = Volume::open(temporary.path())?;
        Ok(Self::gather(frame, |slice, out| volume.read_slices(slice, out))?)
    }

    /// `read` copies out one whole slice.
    pub fn gather(
        frame: Frame,
        mut read: impl FnMut(usize, &mut [f32]) -> Result<()>,
    ) -> Result<Self> {
        let Selection { whole: [_, all_rows, all_columns], crop, .. } = &frame.selection;
        let [slice, row, column] = crop.each_ref().map(|side| side.start + side.len() / 2);
        let upright = |caption, columns| Tile {
            caption,
            values: Vec::new(),
            columns,
            pixel: [frame.pixel_size, frame.slice_size],
        };
        let mut along_row = upright(format!("row {row}"), crop[2].len());
        let mut along_column = upright(format!("column {column}"), crop[1].len());
        let (mut tiles, mut values) = (Vec::new(), filled(all_rows * all_columns, 0.0)?);
        for index in crop[0].clone() {
            read(index, &mut values)?;
            along_row.values.extend(&values[row * all_columns..][crop[2].clone()]);
            along_column
                .values
                .extend(crop[1].clone().map(|row| values[row * all_columns + column]));
            if index == slice {
                tiles.push(frame.tile(format!("slice {slice}"), &mut values));
            }
        }
        if crop[0].len() > 1 {
            tiles.extend([along_row, along_column]);
        }
        Ok(Self { frame, tiles })
    }

    pub fn gray_scale(&self) -> [f32; 2] {
        self.frame.gray_scale(&self.tiles)
    }

    /// [`Self::picture`], but a lone slice is drawn bare, so that a program can read its pixels.
    pub fn preview(&self) -> Vec<u8> {
        let [black, white] = self.gray_scale();
        let [Tile { values, columns, .. }] = &self.tiles[..] else {
            return self.picture([black, white]);
        };
        let (rows, gray) =
            (values.len() / columns, |it: f32| 255.0 * (it - black) / (white - black));
        let mut canvas = Canvas::new(*columns, rows, 0);
        canvas.paint(0..*columns, 0..rows, |x, y| gray(values[y * columns + x]).round() as u8);
        canvas.to_png(&format!("black {black:e}, white {white:e}"), None)
    }

    /// As PNG: in a row, or with thin planes under the slice.
    pub fn picture(&self, gray_scale: [f32; 2]) -> Vec<u8> {
        let is_thin = |tile: &Tile| tile.extent()[1] < tile.extent()[0] / 3.0;
        let per_row = if self.tiles.last().is_some_and(is_thin) { 1 } else { 3 };
        self.frame.sheet(&self.tiles, per_row).to_png(gray_scale)
    }
}
