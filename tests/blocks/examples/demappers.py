import tailwave as tw

EXAMPLES = [
    tw.SoftDemapper(modulation="16qam", known_gain=True, variance=0.5, amplitude=1),
]
