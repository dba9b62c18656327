console.log("naïve µs ✓");
