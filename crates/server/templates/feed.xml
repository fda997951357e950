<?xml version="1.0" encoding="utf-8"?>
<feed xmlns="http://www.w3.org/2005/Atom">
  <id>{{ page }}/feed.atom</id>
  <title>Claims of @{{ name }}</title>
  <updated>{{ updated }}</updated>
  <author><name>Selfsame</name></author>
  <link rel="self" type="application/atom+xml" href="{{ page }}/feed.atom"/>
  <link rel="alternate" type="text/html" href="{{ page }}"/>
  {%- for item in items %}
  <entry>
    <id>{{ page }}/feed.atom#{{ item.id }}</id>
    <title>{{ item.title }}</title>
    <updated>{{ item.updated }}</updated>
    <category term="{{ item.term }}"/>
    <link rel="alternate" type="text/html" href="{{ page }}"/>
    <summary>{{ item.summary }}</summary>
  </entry>
  {%- endfor %}
</feed>
