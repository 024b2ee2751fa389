package sim

// Cuts lists the ways that are cut, each as its sender and its receiver, in the order of Hosts.
func (w *World) Cuts() (cuts [][2]*Host) {
	if len(w.cuts) == 0 {
		return nil
	}
	hosts := w.Hosts()
	for _, from := range hosts {
		for _, to := range hosts {
			if way := [2]*Host{from, to}; w.cuts[way] {
				cuts = append(cuts, way)
			}
		}
	}
	return cuts
}
