//! A volume as OME-Zarr 0.4, with a pyramid of coarser copies.
//!
//! Chunks are not compressed, so each slice can be added to them as it comes. No level holds more
//! than one slice in memory.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};
use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_platform::files::{read_at, write_at};

use super::cannot_write;
use super::header::{Encoding, Header};
use super::record::{self, Record};
use super::selection::Window;

/// The most (slices, rows, columns) in a chunk.
const CHUNK: [usize; 3] = [64, 128, 128];
/// The pyramid ends with a level that has no side longer than this.
const COARSEST_SIDE: usize = 64;
const ATTRIBUTES: &str = ".zattrs";
const GROUP: &str = ".zgroup";
const ARRAY: &str = ".zarray";

/// One level's chunks on the disk.
pub(super) struct Array {
    folder: PathBuf,
    shape: [usize; 3],
    chunk: [usize; 3],
}

impl Array {
    pub fn new(root: &Path, level: usize, shape: [usize; 3]) -> Self {
        // Chunks are stored whole, so equal ones waste the least at the far ends.
        let chunk = [0, 1, 2].map(|axis| shape[axis].div_ceil(shape[axis].div_ceil(CHUNK[axis])));
        Self { folder: root.join(level.to_string()), shape, chunk }
    }

    /// For each chunk that a slice crosses: its file, and the first row and column of its tile.
    fn tiles(&self, slice: usize) -> impl Iterator<Item = (PathBuf, usize, usize)> {
        let [depth, height, width] = self.chunk;
        (0..self.shape[1]).step_by(height).flat_map(move |row| {
            (0..self.shape[2]).step_by(width).map(move |column| {
                let parts = [slice / depth, row / height, column / width];
                let file = parts.iter().fold(self.folder.clone(), |it, n| it.join(n.to_string()));
                (file, row, column)
            })
        })
    }

    fn write_slice(&self, slice: usize, values: &[f32], encoding: &Encoding) -> io::Result<()> {
        let ([depth, height, width], columns) = (self.chunk, self.shape[2]);
        let line_bytes = width * encoding.voxel_bytes();
        let mut bytes = Vec::new();
        for (path, row, column) in self.tiles(slice) {
            bytes.clear();
            for line in values.chunks(columns).skip(row).take(height) {
                encoding.encode(&line[column..columns.min(column + width)], &mut bytes);
                bytes.resize(bytes.len().next_multiple_of(line_bytes), 0);
            }
            let file = if slice.is_multiple_of(depth) {
                path.parent().map_or(Ok(()), fs::create_dir_all)?;
                let file = File::create(path)?;
                file.set_len((depth * height * line_bytes) as u64)?;
                file
            } else {
                File::options().write(true).open(path)?
            };
            write_at(&file, (slice % depth * height * line_bytes) as u64, &bytes)?;
        }
        Ok(())
    }

    /// Fills `out` with the bytes of one slice.
    pub fn read_slice(&self, slice: usize, voxel_bytes: usize, out: &mut [u8]) -> io::Result<()> {
        let [depth, height, width] = self.chunk;
        let mut tile = vec![0; height * width * voxel_bytes];
        for (path, row, column) in self.tiles(slice) {
            read_at(&File::open(path)?, (slice % depth * tile.len()) as u64, &mut tile)?;
            let lines = out.chunks_mut(self.shape[2] * voxel_bytes).skip(row);
            for (line, stored) in lines.zip(tile.chunks(width * voxel_bytes)) {
                line[column * voxel_bytes..]
                    .iter_mut()
                    .zip(stored)
                    .for_each(|(to, from)| *to = *from);
            }
        }
        Ok(())
    }
}

struct Level {
    array: Array,
    /// How many voxels of the level before make one of this along each axis, and of the finest.
    step: [usize; 3],
    factor: [usize; 3],
    /// The sum of the finer slices so far, each averaged in its plane.
    sum: Vec<f32>,
}

pub(super) struct PyramidWriter<'a> {
    folder: &'a Path,
    output: &'a Path,
    header: &'a Header,
    encoding: Encoding,
    levels: Vec<Level>,
    written: usize,
}

impl<'a> PyramidWriter<'a> {
    pub fn new(
        folder: &'a Path,
        output: &'a Path,
        header: &'a Header,
        encoding: &Encoding,
    ) -> Result<Self> {
        let grid = header.grid;
        let sides = [grid.slice_size, grid.pixel_size, grid.pixel_size];
        let (mut shape, mut factor) = (grid.shape(), [1; 3]);
        let array = Array::new(folder, 0, shape);
        let mut levels = vec![Level { array, step: [1; 3], factor, sum: Vec::new() }];
        while shape.iter().any(|&length| length > COARSEST_SIDE) {
            // Oblong voxels are first made more like cubes.
            let side = |axis: usize| sides[axis] * factor[axis] as f64;
            let finest = (0..3).filter(|&axis| shape[axis] > 1).map(side).fold(f64::MAX, f64::min);
            let step =
                [0, 1, 2].map(|it| if shape[it] > 1 && side(it) < 1.5 * finest { 2 } else { 1 });
            shape = [0, 1, 2].map(|axis| shape[axis].div_ceil(step[axis]));
            factor = [0, 1, 2].map(|axis| factor[axis] * step[axis]);
            let array = Array::new(folder, levels.len(), shape);
            levels.push(Level { array, step, factor, sum: filled(shape[1] * shape[2], 0.0)? });
        }
        Ok(Self { folder, output, header, encoding: *encoding, levels, written: 0 })
    }

    pub fn push(&mut self, slice: &mut [f32]) -> Result<()> {
        if let Some(window) = self.encoding.levels {
            // The coarser levels average what the finest one stores.
            let [low, high] = [0.0, Window::TOP].map(|level| window.value(level));
            slice.iter_mut().for_each(|value| *value = value.clamp(low, high));
        }
        let (finest, coarser) = self.levels.split_first_mut().expect("there is a finest level");
        let written = descend(&finest.array, self.written, slice, coarser, &self.encoding);
        self.written += 1;
        written.map_err(|cause| cannot_write(self.output, cause))
    }

    /// Writes the files that make the folder open.
    pub fn finish(self) -> Result<()> {
        let write = |folder: &Path, name, value: Value| {
            fs::write(folder.join(name), format!("{value:#}\n"))
                .map_err(|it| cannot_write(self.output, it))
        };
        for Level { array, .. } in &self.levels {
            let description = json!({
                "zarr_format": 2, "shape": array.shape, "chunks": array.chunk,
                "dtype": if self.encoding.levels.is_some() { "<u2" } else { "<f4" },
                "compressor": null, "filters": null, "fill_value": 0, "order": "C",
                "dimension_separator": "/",
            });
            write(&array.folder, ARRAY, description)?;
        }
        write(self.folder, ATTRIBUTES, self.attributes())?;
        write(self.folder, GROUP, json!({"zarr_format": 2}))
    }

    fn attributes(&self) -> Value {
        let (unit, metres) = match self.header.unit.as_deref() {
            Some("m") => ("meter", 1.0),
            Some("cm") => ("centimeter", 1e-2),
            Some("um") => ("micrometer", 1e-6),
            Some("nm") => ("nanometer", 1e-9),
            _ => ("millimeter", 1e-3),
        };
        let axes = ["z", "y", "x"].map(|name| match self.header.metres() {
            Some(_) => json!({"name": name, "type": "space", "unit": unit}),
            None => json!({"name": name, "type": "space"}),
        });
        // The format's y grows with the row, so it is ours negated.
        let [[width, height, depth], [x, y, z]] = self.header.placement(metres);
        let (sides, first) = ([depth, height, width], [z, -y, x]);
        let dataset = |(index, level): (usize, &Level)| {
            let scale = [0, 1, 2].map(|axis| sides[axis] * level.factor[axis] as f64);
            let translation = [0, 1, 2].map(|axis| first[axis] + (scale[axis] - sides[axis]) / 2.0);
            json!({"path": index.to_string(), "coordinateTransformations": [
                {"type": "scale", "scale": scale},
                {"type": "translation", "translation": translation},
            ]})
        };
        let datasets: Vec<_> = self.levels.iter().enumerate().map(dataset).collect();
        let record = record::whole(self.header, &self.encoding).into_iter();
        let [black, white] = self.encoding.shown;
        json!({
            "multiscales": [{
                "version": "0.4", "name": "volume", "type": "mean", "axes": axes, "datasets": datasets,
            }],
            "omero": {"channels": [{
                "active": true, "color": "FFFFFF", "label": "attenuation",
                "window": {"start": black, "end": white, "min": black, "max": white},
            }]},
            "tomostep": record.map(|(name, text)| (name, text.into())).collect::<Map<_, _>>(),
        })
    }
}

/// Writes a slice of one level, and passes it on to the coarser ones.
fn descend(
    array: &Array,
    slice: usize,
    values: &[f32],
    coarser: &mut [Level],
    encoding: &Encoding,
) -> io::Result<()> {
    array.write_slice(slice, values, encoding)?;
    let Some((next, rest)) = coarser.split_first_mut() else { return Ok(()) };
    let ([depth, height, width], [slices, _, columns]) = (next.step, array.shape);
    let together = depth.min(slices - slice / depth * depth);
    for (sums, band) in
        next.sum.chunks_mut(next.array.shape[2]).zip(values.chunks(height * columns))
    {
        let lines = together * band.len() / columns;
        for line in band.chunks(columns) {
            for (sum, run) in sums.iter_mut().zip(line.chunks(width)) {
                *sum += run.iter().sum::<f32>() / (lines * run.len()) as f32;
            }
        }
    }
    if slice % depth + 1 == together {
        descend(&next.array, slice / depth, &next.sum, rest, encoding)?;
        next.sum.fill(0.0);
    }
    Ok(())
}

pub(super) fn is_own_name(name: &str) -> bool {
    [ATTRIBUTES, GROUP].contains(&name) || name.bytes().all(|byte| byte.is_ascii_digit())
}

/// Empty unless tomostep wrote the folder.
pub(super) fn read_record(folder: &Path) -> io::Result<Record> {
    let attributes: Value = serde_json::from_slice(&fs::read(folder.join(ATTRIBUTES))?)?;
    let pairs = attributes["tomostep"].as_object().into_iter().flatten();
    Ok(pairs.filter_map(|(name, text)| Some((name.clone(), text.as_str()?.into()))).collect())
}
