//! The caller's own notes, for the saved volume.

use tomostep_base::{Result, ensure};

use super::Session;

const LONGEST_NAME: usize = 256;
const MOST_BYTES: usize = 1 << 20;

impl Session {
    /// Has every volume that this session saves carry a text under a name, such as the sample's or
    /// the operator's. Empty text removes the name. A name has up to 256 bytes, and all together
    /// up to 1 MiB.
    pub fn set_metadata(&mut self, name: &str, text: &str) -> Result<()> {
        ensure!(
            (1..=LONGEST_NAME).contains(&name.len()),
            Argument,
            "a name of metadata has 1 to {LONGEST_NAME} bytes, not {}",
            name.len()
        );
        ensure!(
            !name.contains(char::is_control) && !text.contains('\0'),
            Argument,
            "metadata may have no control character in its name, and no null in its text"
        );
        let others = self.metadata.iter().filter(|(other, _)| *other != name);
        let bytes = others.map(|(name, text)| name.len() + text.len()).sum::<usize>()
            + name.len()
            + text.len();
        ensure!(
            bytes <= MOST_BYTES,
            Argument,
            "the metadata would take {bytes} bytes, past the limit of {MOST_BYTES}"
        );
        match text {
            "" => self.metadata.remove(name),
            _ => self.metadata.insert(name.into(), text.into()),
        };
        Ok(())
    }
}
