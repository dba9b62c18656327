const HEADER_BYTES = 54;

/** A square of temperatures as a BMP file: black through red and yellow to white for the hottest. */
export function heat_map(cells: Float64Array, size: number): Buffer {
  const hottest = cells.reduce((most, cell) => Math.max(most, cell), Number.MIN_VALUE);
  const row_bytes = 4 * Math.ceil((3 * size) / 4);
  const file = Buffer.alloc(HEADER_BYTES + row_bytes * size);
  file.write("BM");
  // The file's size, a gap, where the pixels begin, the size of the rest, width and height.
  for (const [index, word] of [file.length, 0, HEADER_BYTES, 40, size, size].entries())
    file.writeUInt32LE(word, 2 + 4 * index);
  file.writeUInt16LE(1, 26);
  file.writeUInt16LE(24, 28);
  for (const [at, cell] of cells.entries()) {
    // Rows go upwards, and a pixel is blue, green, red.
    const pixel = HEADER_BYTES + (size - 1 - Math.floor(at / size)) * row_bytes + 3 * (at % size);
    for (let colour = 0; colour < 3; colour++)
      file[pixel + colour] = 255 * Math.min(Math.max((3 * cell) / hottest - 2 + colour, 0), 1);
  }
  return file;
}
