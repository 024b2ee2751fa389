package protocol

// NeedsUpgrade is the refusal of a feature of SecondLevel in a view below it.
func NeedsUpgrade(feature string) *Failure {
	return Failf(BadRequest, "%s needs feature level %d, and a peer or server of this DHT is of an older release; upgrade them one at a time", feature, SecondLevel)
}
