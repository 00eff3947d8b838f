import tailwave as tw

EXAMPLES = [
    tw.LdpcEncoder(code={"size": 3, "shifts": [[0, 1, 2, -1], [[0, 1], -1, 0, 0]]}),
    tw.LdpcDecoder(code=[[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]], iterations=5),
]
