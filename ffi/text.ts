export function to_c_string(text: string): Uint8Array {
  return Buffer.from(`${text}\0`);
}

export function from_c_string(bytes: Uint8Array): string {
  const end = bytes.indexOf(0);
  return new TextDecoder().decode(end < 0 ? bytes : bytes.subarray(0, end));
}
