//! Files that change between polls, one exact step at a time. Python tests run real writers.

use ndarray::{Array, Array3, s};

use super::*;

const SHAPE: (usize, usize, usize) = (4, 3, 5);

struct Scene {
    folder: tempfile::TempDir,
    watch: Watch,
}

impl Scene {
    /// A file with a flat, and with room for all of its views and angles.
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("scan.h5");
        {
            let group = hdf5::File::create(&path).unwrap().create_group("exchange").unwrap();
            let new = || group.new_dataset_builder();
            new().with_data(&Array3::<u16>::zeros(SHAPE)).create("data").unwrap();
            new().with_data(&Array::from_elem((1, 3, 5), 99u16)).create("data_white").unwrap();
            new().with_data(&[0.0; 4]).create("theta").unwrap();
        }
        let (watch, _) = Watch::open(&path, &Options::default(), &Warnings::default()).unwrap();
        Self { folder, watch }
    }

    fn dataset(&self, name: &str) -> hdf5::Dataset {
        let file = hdf5::File::open_rw(self.folder.path().join("scan.h5")).unwrap();
        file.dataset(&format!("exchange/{name}")).unwrap()
    }

    fn write_rows(&self, view: usize, rows: usize) {
        let values = Array::from_elem((rows, SHAPE.2), 7u16);
        self.dataset("data").write_slice(&values, s![view, ..rows, ..]).unwrap();
    }

    fn write_angles(&self, degrees: [f64; 4]) {
        self.dataset("theta").write(&degrees).unwrap();
    }

    /// Each view that a poll hands on: its index, its degrees and how many pixels have a value.
    fn poll(&mut self) -> Vec<(usize, f64, usize)> {
        let mut views = Vec::new();
        let mut sink = |arrival, pixels: &[f32]| {
            assert!(!pixels.contains(&0.0));
            if let Arrival::View { view, angle } = arrival {
                let measured = pixels.iter().filter(|pixel| pixel.is_finite()).count();
                views.push((view, angle.to_degrees().round(), measured));
            }
            Ok(())
        };
        self.watch.poll(&mut sink).unwrap();
        views
    }
}

#[test]
fn the_unwritten_rows_of_a_frame_are_masked_until_they_come() {
    let mut scene = Scene::new();
    assert_eq!(scene.poll(), []);
    scene.write_rows(0, 2);
    assert_eq!(scene.poll(), [(0, 0.0, 10)]);
    assert_eq!(scene.poll(), []);
    scene.write_rows(0, 3);
    assert_eq!(scene.poll(), [(0, 0.0, 15)]);
}

#[test]
fn a_view_waits_for_its_angle_and_is_replaced_when_that_changes() {
    let mut scene = Scene::new();
    (0..3).for_each(|view| scene.write_rows(view, 3));
    assert_eq!(scene.poll(), [(0, 0.0, 15)]);
    scene.write_angles([0.0, 45.0, 0.0, 0.0]);
    assert_eq!(scene.poll(), [(1, 45.0, 15)]);
    scene.write_angles([0.0, 46.0, 90.0, 135.0]);
    assert_eq!(scene.poll(), [(1, 46.0, 15), (2, 90.0, 15)]);
    assert!(!scene.watch.is_complete());
}

#[test]
fn a_scan_that_ends_at_zero_degrees_is_completed_in_any_order() {
    let mut scene = Scene::new();
    scene.write_angles([135.0, 90.0, 45.0, 0.0]);
    scene.write_rows(3, 3);
    assert_eq!(scene.poll(), [(3, 0.0, 15)]);
    (0..3).for_each(|view| scene.write_rows(view, 3));
    assert_eq!(scene.poll().len(), 3);
    assert!(scene.watch.is_complete());
}

#[test]
fn a_file_that_is_unreadable_for_a_moment_is_no_error() {
    let mut scene = Scene::new();
    scene.write_rows(0, 3);
    let path = scene.folder.path().join("scan.h5");
    let whole = std::fs::read(&path).unwrap();
    std::fs::write(&path, &whole[..100]).unwrap();
    assert_eq!(scene.poll(), []);
    std::fs::write(&path, whole).unwrap();
    assert_eq!(scene.poll(), [(0, 0.0, 15)]);
}
