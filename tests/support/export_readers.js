// Reads exports with readers that are not ours. Usage: node export_readers.js gltf|terrain < paths
const fs = require("fs");

const readers = {
  async gltf(bytes) {
    const report = await require("gltf-validator").validateBytes(new Uint8Array(bytes));
    return report.issues.messages.filter((message) => message.severity < 2);
  },
  async terrain(bytes) {
    const decoder = require("@here/quantized-mesh-decoder");
    const tile = (decoder.default || decoder)(new Uint8Array(bytes).buffer);
    const arrays = Object.entries(tile).filter(([, value]) => ArrayBuffer.isView(value));
    return {
      ...Object.fromEntries(arrays.map(([key, value]) => [key, Array.from(value)])),
      header: tile.header,
      normals: Array.from(new Uint8Array(tile.extensions.vertexNormals)),
    };
  },
};

(async () => {
  const results = [];
  for (const path of JSON.parse(fs.readFileSync(0, "utf8"))) {
    results.push(await readers[process.argv[2]](fs.readFileSync(path)));
  }
  process.stdout.write(JSON.stringify(results));
})();
