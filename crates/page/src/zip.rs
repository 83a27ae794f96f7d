//! Writes a ZIP file without compression. The `zip` crate would need generated JavaScript around it.

/// Version 2.0, names in UTF-8, stored, and dated at the start of 1980.
const KIND: [u16; 5] = [20, 1 << 11, 0, 0, 0x21];

/// Takes a few names and their contents, of a few megabytes.
pub(super) fn pack(files: &[(String, &[u8])]) -> Vec<u8> {
    let (mut zip, mut directory) = (Vec::new(), Vec::new());
    for (name, content) in files {
        let (size, offset) = (content.len() as u32, zip.len() as u32);
        let header = [
            KIND.map(u16::to_le_bytes).as_flattened(),
            [crc32fast::hash(content), size, size]
                .map(u32::to_le_bytes)
                .as_flattened(),
            [name.len() as u16, 0].map(u16::to_le_bytes).as_flattened(),
        ]
        .concat();
        zip.extend([b"PK\x03\x04", &header[..], name.as_bytes(), content].concat());
        // No comment, the first disk, and no attributes.
        let place = [&[0; 10][..], &offset.to_le_bytes()].concat();
        directory.extend([b"PK\x01\x02\x14\0", &header[..], &place, name.as_bytes()].concat());
    }
    let counts = [0, 0, files.len() as u16, files.len() as u16].map(u16::to_le_bytes);
    let extent = [directory.len() as u32, zip.len() as u32].map(u32::to_le_bytes);
    let end = [
        b"PK\x05\x06",
        counts.as_flattened(),
        extent.as_flattened(),
        &[0; 2],
    ]
    .concat();
    [zip, directory, end].concat()
}
