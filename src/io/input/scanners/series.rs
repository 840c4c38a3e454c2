//! The numbered TIFF files that a scanner's settings speak of.

use std::path::{Path, PathBuf};

use tomostep_base::warnings::Warnings;
use tomostep_base::{Result, error, finding};

use super::settings::Settings;
use super::stem_of;
use crate::input::tiffs::Tiffs;
use crate::input::tiffs::names::{ENDINGS, TiffFolder, files_ending};

/// The files named by the first prefix that fits any, and a number of `digits`. If they were
/// renamed, the only series of about as many files as there are `views`.
pub(super) fn find(
    folder: &Path,
    prefixes: &[String],
    digits: Option<usize>,
    views: Option<usize>,
) -> Result<Vec<PathBuf>> {
    let all = files_ending(folder, &ENDINGS)?;
    let named = |prefix: &String| {
        let prefix = prefix.to_lowercase();
        let is_frame = |file: &&PathBuf| {
            stem_of(file).to_lowercase().strip_prefix(&prefix).is_some_and(|number| {
                !number.is_empty()
                    && number.bytes().all(|byte| byte.is_ascii_digit())
                    && digits.is_none_or(|digits| number.len() == digits)
            })
        };
        Some(all.iter().filter(is_frame).cloned().collect::<Vec<_>>()).filter(|it| !it.is_empty())
    };
    let renamed = || {
        let (views, series) = (views?, TiffFolder::read(folder).ok()?.into_series());
        let mut fitting = series.filter(|files| files.len().abs_diff(views) <= 1);
        fitting.next().filter(|_| fitting.next().is_none())
    };
    prefixes.iter().find_map(named).or_else(renamed).ok_or_else(|| {
        let pattern = folder.join(format!("{}*.tif", prefixes[0]));
        error!(File, "there are no numbered frames {}", pattern.display())
    })
}

/// The frames' size, held against the size that the settings state.
#[derive(Default)]
pub(super) struct FrameSize {
    /// Rows and channels as stated, or else as found.
    stated: [Option<usize>; 2],
    found: Option<[usize; 2]>,
}

impl FrameSize {
    /// `keys` are those of the numbers of rows and of channels.
    pub fn check(
        settings: &Settings,
        keys: [&str; 2],
        frames: &Result<Vec<PathBuf>>,
        warnings: &Warnings,
    ) -> Result<Self> {
        let stated = [settings.count(keys[0])?, settings.count(keys[1])?];
        let first = frames.as_ref().ok().map(|files| &files[..1]);
        // A file that cannot be read is reported when all are opened.
        let Some((first, Ok(tiffs))) = first.map(|it| (it, Tiffs::open(it, &Warnings::default())))
        else {
            return Ok(Self { stated, found: None });
        };
        let found @ [rows, channels] = [tiffs.shape[1], tiffs.shape[2]];
        let size =
            Self { stated: [0, 1].map(|at| stated[at].or(Some(found[at]))), found: Some(found) };
        let wrong = (0..2).filter(|&at| size.stated[at] != Some(found[at]));
        let wrong: Vec<_> =
            wrong.filter_map(|at| Some(format!("{}={}", keys[at], stated[at]?))).collect();
        if !wrong.is_empty() {
            let taken = match size.binning() {
                1.0 => "cropped about the panel's middle".to_owned(),
                factor => format!("binned by {factor}"),
            };
            warnings.report(finding!(
                Geometry,
                "{} has {}, but {} has {rows} rows of {channels} pixels; the frames are taken as \
                 {taken}, and 'channel-size' and 'center-row' say otherwise",
                settings.origin,
                wrong.join(" and "),
                first[0].display()
            ));
        }
        Ok(size)
    }

    /// The whole factor by which the frames are smaller than stated, in both directions.
    pub fn binning(&self) -> f64 {
        let ([Some(rows), Some(channels)], Some(found)) = (self.stated, self.found) else {
            return 1.0;
        };
        let factor = (channels / found[1].max(1)).max(1);
        if [rows / factor, channels / factor] == found { factor as f64 } else { 1.0 }
    }

    pub fn stated_rows(&self) -> Option<usize> {
        self.stated[0]
    }

    /// The row that lies so many of the stated rows after the middle, unless that is none.
    pub fn row_at(&self, offset: f64) -> Option<f64> {
        let rows = self.found.map(|[rows, _]| rows).or(self.stated[0])?;
        (offset != 0.0).then(|| (rows as f64 - 1.0) / 2.0 + offset / self.binning())
    }

    /// Lines for `inspect`, where there are no frames to speak for themselves.
    pub fn facts(&self, white_level: Option<f64>) -> Vec<(&'static str, String)> {
        let size = self.stated[0].zip(self.stated[1]);
        let size = size.map(|(rows, channels)| format!("{rows} rows of {channels} channels"));
        let facts = [("stated size", size), ("white level", white_level.map(|it| it.to_string()))];
        let wanted = facts.into_iter().filter(|_| self.found.is_none());
        wanted.filter_map(|(label, text)| Some((label, text?))).collect()
    }
}
