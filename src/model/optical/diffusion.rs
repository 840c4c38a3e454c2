//! The field of every optode, from one sparse factorization.
//!
//! The equation's matrix K + jS is complex symmetric, with K positive definite and S diagonal.
//! For a field u + jv it is solved in the real form
//!
//! ```text
//! | K   S | |  u |   | source |
//! | S  -K | | -v | = |   0    |
//! ```
//!
//! which is quasi-definite, so its LDL' exists in any order without pivoting (Vanderbei, 1995).
//! The factor's pattern is therefore fixed, and factorizing again takes no new memory.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::cholesky::{SymbolicCholesky, factorize_symbolic_cholesky};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{Conj, MatMut, Par, Side};
use num_complex::Complex64;
use tomostep_base::memory::{filled, reserved};
use tomostep_base::simd::LANES;
use tomostep_base::{Result, error};

use super::mesh::{Mesh, Stencil};
use super::setup::Setup;

/// Optodes that are solved for together.
const BATCH: usize = 12;

pub struct Diffusion {
    pub setup: Setup,
    /// The image that [`Self::solve`] takes, node by node.
    pub absorption: Vec<f32>,
    /// What each detector sees of each source, source by source.
    pub fluence: Vec<Complex64>,
    /// For each node, the real parts of the sources' and detectors' fields, then the imaginary.
    pub(super) fields: Vec<f32>,
    pub(super) mesh: Mesh,
    /// Sources, then detectors.
    optodes: Vec<Stencil>,
    /// The lower triangle, in 2 x 2 blocks.
    pattern: SymbolicSparseColMat<u32>,
    entries: Vec<f64>,
    analysis: SymbolicCholesky<u32>,
    factor: Vec<f64>,
    batch: Vec<f64>,
    scratch: MemBuffer,
}

impl Diffusion {
    pub fn memory(setup: &Setup) -> u64 {
        let nodes = setup.grid().pixels() as f64;
        let optodes = (setup.sources.len() + setup.detectors.len()) as f64;
        // In bytes a node. The factor has the fill of a minimum-degree order on a plane grid, with
        // the supernodes' padding.
        const FACTOR_PER_OCTAVE: f64 = 150.0;
        const MESH_AND_MATRIX: f64 = 400.0;
        const PER_RIGHT_SIDE: f64 = 32.0;
        const PER_FIELD: f64 = 8.0;
        let factor = FACTOR_PER_OCTAVE * nodes.log2();
        (nodes * (factor + MESH_AND_MATRIX + PER_RIGHT_SIDE * BATCH as f64 + PER_FIELD * optodes))
            as u64
    }

    pub fn new(setup: &Setup) -> Result<Self> {
        let mesh = Mesh::new(&setup.outline, setup.size)?;
        let nodes = mesh.grid.pixels();
        let optodes = setup.sources.iter().chain(&setup.detectors);
        let optodes: Vec<_> = optodes.map(|at| mesh.stencil(setup.outline.clamp(*at))).collect();
        let pattern = pattern(&mesh)?;
        let too_large =
            || error!(Memory, "could not factorize {nodes} nodes; choose a smaller size");
        let (order, settings) = Default::default();
        let analysis = factorize_symbolic_cholesky(pattern.as_ref(), Side::Lower, order, settings)
            .map_err(|_| too_large())?;
        let scratch = analysis.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default());
        let scratch = scratch.or(analysis.solve_in_place_scratch::<f64>(BATCH, Par::Seq));
        Ok(Self {
            setup: setup.clone(),
            absorption: filled(nodes, 0.0)?,
            fluence: filled(setup.pairs(), Complex64::ZERO)?,
            // The padding lets a whole vector be loaded from anywhere.
            fields: filled(nodes * 2 * optodes.len() + LANES, 0.0)?,
            entries: filled(pattern.row_idx().len(), 0.0)?,
            factor: filled(analysis.len_val(), 0.0)?,
            batch: filled(2 * nodes * BATCH, 0.0)?,
            scratch: MemBuffer::try_new(scratch).map_err(|_| too_large())?,
            mesh,
            optodes,
            pattern,
            analysis,
        })
    }

    /// Whether a node has any part in the medium.
    pub fn inside(&self) -> impl Iterator<Item = bool> {
        self.mesh.area.iter().map(|area| *area > 0.0)
    }

    pub fn solve_uniform(&mut self, absorption: f64) -> &[Complex64] {
        self.absorption.fill(absorption as f32);
        self.solve();
        &self.fluence
    }

    /// Finds the fields and the fluence. If the arithmetic overflows, the fluence is not finite.
    pub fn solve(&mut self) {
        self.assemble();
        let stack = MemStack::new(&mut self.scratch);
        let matrix = SparseColMatRef::new(self.pattern.as_ref(), &self.entries);
        let (unregularized, settings) = Default::default();
        let Ok(factor) = self.analysis.factorize_numeric_ldlt(
            &mut self.factor,
            matrix,
            Side::Lower,
            unregularized,
            Par::Seq,
            stack,
            settings,
        ) else {
            return self.fluence.fill(f64::NAN.into());
        };
        let (unknowns, count) = (2 * self.absorption.len(), self.optodes.len());
        let detectors = &self.optodes[self.setup.sources.len()..];
        let mut by_source = self.fluence.chunks_exact_mut(detectors.len());
        for (first, optodes) in (0..).step_by(BATCH).zip(self.optodes.chunks(BATCH)) {
            let batch = &mut self.batch[..unknowns * optodes.len()];
            batch.fill(0.0);
            for (right_side, stencil) in batch.chunks_exact_mut(unknowns).zip(optodes) {
                stencil.iter().for_each(|(node, share)| right_side[2 * node] = *share);
            }
            let columns = MatMut::from_column_major_slice_mut(batch, unknowns, optodes.len());
            factor.solve_in_place_with_conj(Conj::No, columns, Par::Seq, stack);
            for (field, fluence) in batch.chunks_exact(unknowns).zip(&mut by_source) {
                let part = |&(node, share): &(usize, f64)| {
                    share * Complex64::new(field[2 * node], -field[2 * node + 1])
                };
                for (fluence, detector) in fluence.iter_mut().zip(detectors) {
                    *fluence = detector.iter().map(part).sum();
                }
            }
            let nodes = self.fields.chunks_exact_mut(2 * count).take(unknowns / 2);
            for (node, stored) in nodes.enumerate() {
                for (optode, field) in (first..).zip(batch.chunks_exact(unknowns)) {
                    stored[optode] = field[2 * node] as f32;
                    stored[count + optode] = -field[2 * node + 1] as f32;
                }
            }
        }
    }

    /// K has `area mu_a` at each node, `width D` across each face, and `length / 2A` along the
    /// boundary. S is `-area omega / c`.
    fn assemble(&mut self) {
        let Self { setup, mesh, absorption, pattern, entries, .. } = self;
        let diffusivity = |node: usize| setup.diffusivity(absorption[node].into());
        let (starts, rows) = (pattern.col_ptr(), pattern.row_idx());
        entries.fill(0.0);
        // Adds to K, at nodes i <= j.
        let mut add = |i: usize, j: usize, value: f64| {
            for (part, value) in [value, -value].into_iter().enumerate() {
                let start = starts[2 * i + part] as usize;
                let place = rows[start..].iter().position(|row| *row as usize == 2 * j + part);
                entries[start + place.expect("the pattern has every link")] += value;
            }
        };
        for (node, &area) in mesh.area.iter().enumerate() {
            add(node, node, if area > 0.0 { area * f64::from(absorption[node]) } else { 1.0 });
            for (other, face) in mesh.neighbors(node).filter(|(other, _)| *other > node) {
                let conductance = face * (diffusivity(node) + diffusivity(other)) / 2.0;
                add(node, node, conductance);
                add(other, other, conductance);
                add(node, other, -conductance);
            }
        }
        for (&(i, j), length) in &mesh.boundary {
            add(i, j, length / (2.0 * setup.reflection));
        }
        for (node, area) in mesh.area.iter().enumerate() {
            entries[starts[2 * node] as usize + 1] = -setup.wavenumber * area;
        }
    }
}

/// Whole blocks, zeros and all, so that the ordering keeps a node's two unknowns together.
fn pattern(mesh: &Mesh) -> Result<SymbolicSparseColMat<u32>> {
    let unknowns = 2 * mesh.grid.pixels();
    let (mut starts, mut rows) = (reserved(unknowns + 1)?, reserved(6 * unknowns)?);
    let mut linked = Vec::new();
    for column in 0..unknowns {
        let node = column / 2;
        linked.clear();
        linked.extend(mesh.neighbors(node).map(|(other, _)| other).chain([node]));
        linked.extend(mesh.boundary.range((node, 0)..(node + 1, 0)).map(|((_, other), _)| other));
        linked.sort_unstable();
        linked.dedup();
        starts.push(rows.len() as u32);
        let block_rows = linked.iter().flat_map(|other| [2 * other, 2 * other + 1]);
        rows.extend(block_rows.filter(|row| *row >= column).map(|row| row as u32));
    }
    starts.push(rows.len() as u32);
    Ok(SymbolicSparseColMat::new_checked(unknowns, unknowns, starts, None, rows))
}
