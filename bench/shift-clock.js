// Preloaded into one node. At SIGUSR2 both of its clocks leap ahead, and stay so.
// A shift from the start would test nothing, since a node only ever compares its clock with itself.
const SHIFT_MS = 500;

process.once("SIGUSR2", () => {
  for (const clock of [Date, performance]) {
    const now = clock.now.bind(clock);
    clock.now = () => now() + SHIFT_MS;
  }
});
