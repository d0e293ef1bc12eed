"""One small file of each text format."""

SAMPLES = {
    "plain.txt": "# Some friends\nJosé Zoë 0.5\nZoë Bob 2.25\nBob José 1.5\n",
    "table.csv": 'source,target,weight,note\nJosé,Zoë,0.5,"a, b"\nZoë,Bob,2.25,\nBob,José,1.5,2024-01-02\n',
    "typed.csv": ":START_ID,:END_ID,:TYPE,n:int[],on:date,w:double\nJosé,b,X,1;2,2024-01-02,1.5\nb,c,Y,,,2\n",
    "columns.json": '{"from": {"0": "José", "1": "b"}, "to": {"0": "b", "1": "c"}}\n',
    "web.konect": "% sym weighted\n% 2 3 3\n1 2  0.5\n2 3  1.5\n",
    "x_multiplex.edges": "1 1 2 1\n1 2 3 0.5\n2 1 3 1\n",
    "graph.edgelist": "José b {'weight': 3, 'note': 'a b'}\nb c {}\n",
    "rows.jsonl": '{"from": "José", "to": "b", "on": "2024-01-02"}\n{"from": "b", "to": "c", "n": 2}\n',
    "whole.json": '{"nodes": [{"id": "José", "n": 1}],\n"links": [{"source": "José", "target": "b"}]}\n',
    "matrix.mtx": "%%MatrixMarket matrix coordinate real symmetric\n% José\n4 4 3\n2 1 0.5\n3 2 1.5\n3 3 2\n",
    "dense.mtx": "%%MatrixMarket matrix array integer general\n2 2\n0\n5\n7\n0\n",
    "mesh.graph": "% José\n4 2 11\n5 2 7\n6 1 7 3 8\n7 2 8\n8\n",
    "people.net": '*Vertices 3\n1 "José Sá" 0.1 0.2\n2 Ann\n*Arcs\n1 2 0.5 c Red\n'
    "*Edgeslist\n3 1 2\n*Matrix\n0 1 0\n0 0 0\n2 0 0\n",
    "people.gml": 'graph [\n directed 1\n node [ id 1 label "José" at [ x 1.5 ] ]\n node [ id 2 ]\n'
    " edge [ source 1 target 2 value 3 ]\n]\n",
    "people.graphml": """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="a" for="node" attr.name="age" attr.type="int"><default>1</default></key>
<key id="w" for="edge" attr.name="weight" attr.type="double"/>
<graph edgedefault="undirected">
<node id="José"><data key="a">31</data></node>
<node id="b"/>
<edge source="José" target="b"><data key="w">0.5</data></edge>
</graph>
</graphml>
""",
    "people.gexf": """<?xml version="1.0" encoding="UTF-8"?>
<gexf xmlns="http://gexf.net/1.3" xmlns:viz="http://gexf.net/1.3/viz"><graph defaultedgetype="directed">
<attributes class="node"><attribute id="0" title="age" type="integer"><default>1</default></attribute>
<attribute id="1" title="tags" type="liststring"/></attributes>
<nodes><node id="José" label="J"><attvalues><attvalue for="0" value="31"/><attvalue for="1" value="[a, b]"/>
</attvalues><viz:color r="255" g="0" b="16"/><viz:position x="1.5" y="2"/></node><node id="b"/></nodes>
<edges><edge id="0" source="José" target="b" weight="0.5" kind="X"/></edges>
</graph></gexf>
""",
    "people.dot": '/* Some people */\nstrict digraph "g" {\n node [n=1]; José -> {b "c d"} [w=0.5]\n'
    " subgraph s { e:p [label=<<b>E</b>>] } -> b\n}\n",
    "roads.gr": "c José\np sp 4 2\nn 1 s\na 1 2 7\na 2 3 8\n",
    "proteins.sif": "José pp b c\nb pd c\nalone\n",
    "small.g6": ">>graph6<<DQc\n",
    "small.s6": ">>sparse6<<:Fa@x^\n",
    "people.adjlist": "# Who knows whom\nJosé b c\nb c\nd\n",
    "facts.nt": '<x:José> <x:knows> _:b .\n_:b <x:name> "B\\u00e9"@fr .\n_:b <x:knows> <x:c> .\n',
    "ratings.dat": "1::2::5::José\n2::1::3::b\n",
    "all.csv": "_id,_labels,name,_start,_end,_type,n\n0,:A:B,José,,,,\n1,,b,,,,\n,,,0,1,X,2\n",
    "apoc.jsonl": '{"type":"node","id":"0","labels":["A"],"properties":{"name":"José"}}\n'
    '{"type":"relationship","label":"X","start":{"id":"0"},"end":{"id":"1","labels":["B"]}}\n',
    "cells.cyjs": '{"elements": {"nodes": [{"data": {"id": "José"}}],\n'
    '"edges": [{"data": {"source": "José", "target": "b"}}]}}\n',
    "lists.json": '{"directed": false, "multigraph": false, "nodes": [{"id": "José"}, {"id": 2}],\n'
    '"adjacency": [[{"id": 2, "w": 1}], [{"id": "José", "w": 1}]]}\n',
}
