import tailwave as tw

EXAMPLES = [
    tw.SoftDemapper(modulation="16qam", known_gain=True, variance=0.5, amplitude=1),
    tw.OokDemapper(gain=50, samples_per_bit=2),
    tw.PpmDemapper(order=4),
]
