package simulate

import "hash/fnv"

// seed gives each thing chances of its own, which nothing else in the file disturbs.
func seed(names ...string) uint64 {
	h := fnv.New64a()
	for _, name := range names {
		h.Write(append([]byte(name), 0))
	}
	return h.Sum64()
}

// mix is a hash, by the finaliser of SplitMix64.
func mix(a, b uint64) uint64 {
	a += b * 0x9e3779b97f4a7c15
	a = (a ^ a>>30) * 0xbf58476d1ce4e5b9
	a = (a ^ a>>27) * 0x94d049bb133111eb
	return a ^ a>>31
}
