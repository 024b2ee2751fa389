package journal

// Sizes on a disk, in bytes.
const (
	// Reserve is the space that a folder holds back for deletes and for its own state.
	Reserve = 4 << 20
	// Unlimited is the free space of a disk that has no known limit. Sums of it do not overflow.
	Unlimited = 1 << 60
	// ChunkOverhead is the most that a disk adds to a chunk.
	ChunkOverhead = 50
)

// Space is what a driver knows of a journal's disk.
type Space struct {
	// Used is the size of the logs, and Free what can still be written, the Reserve included.
	Used, Free int64
}
