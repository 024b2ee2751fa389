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
