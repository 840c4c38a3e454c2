//! The parts of a large slice that stand for the whole in a trial.
//!
//! A stronger prior gains the same everywhere, by removing noise, and loses only at edges. So the
//! patches must hold their share of the object's edges, however few those are.

use tomostep_base::Result;
use tomostep_base::memory::reserved;
use tomostep_geometry::Grid;
use tomostep_solver::icd::Region;
use tomostep_transmission::TILE;

/// A patch's side, in squares of a region and in pixels.
const SQUARES: usize = 4;
const SIDE: usize = SQUARES * TILE;

/// Edges are measured between the means of cells this wide, which hold little noise.
const CELL: usize = 4;
const CELLS: usize = SIDE / CELL;

pub(super) struct Patches {
    shape: [usize; 2],
    candidates: Vec<Patch>,
}

struct Patch {
    /// Its row and column among the patches.
    place: [usize; 2],
    mass: f32,
    /// The sum of the squared steps between its cells.
    edges: f32,
}

impl Patches {
    pub fn new(region: &Region) -> Result<Self> {
        let shape = region.shape.map(|squares| (squares - 1) / SQUARES);
        Ok(Self { shape, candidates: reserved(shape[0] * shape[1])? })
    }

    pub fn is_empty(&self) -> bool {
        self.shape.contains(&0)
    }

    /// Makes `region` some patches with matter in them, within `radius` of the axis.
    pub fn choose(
        &mut self,
        (grid, image): (&Grid, &[f32]),
        radius: f64,
        most_pixels: usize,
        region: &mut Region,
    ) {
        let Self { shape: [rows, columns], candidates } = self;
        let places = (0..*rows * *columns).map(|index| [index / *columns, index % *columns]);
        let is_seen = |place: &[usize; 2]| {
            let [row, column] = place.map(|it| (it * SIDE + SIDE / 2) as f64);
            let [x, y] = grid.position(row, column);
            x.hypot(y) < radius
        };
        candidates.clear();
        candidates.extend(places.filter(is_seen).map(|place| Patch::at(place, grid, image)));
        let edges: f32 = candidates.iter().map(|it| it.edges).sum();
        let least = candidates.iter().map(|it| it.mass).sum::<f32>() / (*rows * *columns) as f32;
        candidates.retain(|it| it.mass >= least);
        // Each makes up for what those before it lacked, or had too much of.
        let (share, mut owed) = (edges / candidates.len() as f32, 0.0);
        region.squares.fill(false);
        for _ in 0..(most_pixels / (SIDE * SIDE)).max(1) {
            owed += share;
            let misses = candidates.iter().map(|it| (it.edges - owed).abs()).enumerate();
            let Some((best, _)) = misses.min_by(|a, b| a.1.total_cmp(&b.1)) else { break };
            let Patch { place, edges, .. } = candidates.swap_remove(best);
            owed -= edges;
            let [top, left] = place.map(|it| it * SQUARES);
            for row in top..top + SQUARES {
                region.squares[row * region.shape[1] + left..][..SQUARES].fill(true);
            }
        }
    }
}

impl Patch {
    fn at(place: [usize; 2], grid: &Grid, image: &[f32]) -> Self {
        let mut cells = [[0.0; CELLS]; CELLS];
        for row in 0..SIDE {
            let line = &image[(place[0] * SIDE + row) * grid.columns + place[1] * SIDE..][..SIDE];
            for (cell, values) in cells[row / CELL].iter_mut().zip(line.as_chunks::<CELL>().0) {
                *cell += values.iter().sum::<f32>();
            }
        }
        let across = cells.iter().flat_map(|line| line.windows(2).map(|it| it[1] - it[0]));
        let all = cells.as_flattened();
        let down = all.iter().zip(&all[CELLS..]).map(|(above, below)| below - above);
        let edges = across.chain(down).map(|step| step * step).sum();
        Self { place, mass: all.iter().sum::<f32>().abs(), edges }
    }
}
