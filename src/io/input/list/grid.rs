//! Tables with several numbers for each view.

use tomostep_base::{Result, ensure, error};

use super::table::Table;

/// Numbers in rows of one length.
#[derive(Debug)]
pub(crate) struct Grid {
    pub values: Vec<f64>,
    /// 1 where the lines do not tell the rows.
    pub width: usize,
}

impl Grid {
    /// A first column that counts the rows is left out.
    pub fn parse(text: &str) -> Result<Self> {
        let table = Table::find(text)?;
        let values = table.all_numbers()?;
        // NumPy wraps the rows that it prints, and brackets mark their ends.
        let has_brackets = table.rows().any(|row| row.text.contains('['));
        let mut lengths = table.rows().map(|row| (row.line, row.cells.len()));
        let (first, width) = lengths.next().unwrap_or_default();
        if let Some((line, length)) = lengths.find(|&(_, length)| length != width) {
            ensure!(
                has_brackets,
                Data,
                "line {line} has {length} numbers, but line {first} has {width}"
            );
            return Ok(Self { values, width: 1 });
        }
        ensure!(
            !table.may_have_decimal_commas(),
            Data,
            "line {first} is ambiguous: it could be one number with a decimal comma, or two \
             columns; use decimal points"
        );
        let mut grid = Self::new(values, width).without_index();
        if grid.width == 2 && table.names_rows_first() {
            grid.values.chunks_mut(2).for_each(<[f64]>::reverse);
        }
        Ok(grid)
    }

    /// One row alone is a list.
    pub fn new(values: Vec<f64>, width: usize) -> Self {
        Self { width: if width == values.len() { 1 } else { width.max(1) }, values }
    }

    fn without_index(self) -> Self {
        let Self { values, width } = &self;
        let mut numbers = values.iter().step_by(*width).zip(0..);
        let counts = numbers.all(|(number, row)| *number == values[0] + f64::from(row));
        if *width == 1 || !counts || ![0.0, 1.0].contains(&values[0]) || *width == 12 {
            return self;
        }
        let values = values.chunks(*width).flat_map(|row| &row[1..]).copied().collect();
        Self { values, width: width - 1 }
    }

    /// Twelve numbers for each view, in one row, in four or in twelve.
    pub fn vectors(&self) -> Result<Vec<[f64; 12]>> {
        let (width, count) = (self.width, self.values.len());
        ensure!(
            [1, 3, 12].contains(&width),
            Data,
            "its rows have {width} numbers, but a view has 12"
        );
        let (views, rest) = self.values.as_chunks();
        ensure!(rest.is_empty(), Data, "it has {count} numbers, which is not 12 for each view");
        self.check_finite(12).map(|()| views.to_vec())
    }

    /// Shifts along channels, and along rows if there is a second column.
    pub fn shifts(&self) -> Result<Vec<Vec<f64>>> {
        let width = self.width;
        ensure!(width <= 2, Data, "its rows have {width} numbers, but a view has 1 or 2 shifts");
        self.check_finite(width)?;
        let column =
            |at| self.values.chunks(width).map(|row| row.get(at).copied().unwrap_or(0.0)).collect();
        Ok(vec![column(0), column(1)])
    }

    fn check_finite(&self, in_a_view: usize) -> Result<()> {
        match self.values.iter().position(|value| !value.is_finite()) {
            Some(at) => Err(error!(Data, "view {} has {}", at / in_a_view, self.values[at])),
            None => Ok(()),
        }
    }
}
