//! One text, saved in each of the ways that editors do.

use slmem_check::text;

/// What `parse` makes of a file as various editors would save it.
pub(crate) fn as_saved<T>(content: &str, parse: impl Fn(&str) -> slmem_check::Result<T>) -> Vec<T> {
    let marked = format!("\u{feff}{}", content.replace('\n', "\r\n"));
    let variants: [Vec<u8>; 7] = [
        content.into(),
        content.trim_end().into(),
        format!("\n{}", content.replace('\n', "\n \n")).into(),
        marked.clone().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        content.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    let file = tempfile::NamedTempFile::new().unwrap();
    let load = |bytes| {
        std::fs::write(&file, bytes).unwrap();
        text::load(file.path(), &parse).unwrap()
    };
    variants.into_iter().map(load).collect()
}
